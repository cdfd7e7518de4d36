import { readSync } from 'node:fs';
import type { Socket } from 'node:net';

/** More than a socket holds, so that one read empties it. */
const MOST = 256 * 1024;
let scratch: Buffer | undefined;

/** The number by which the system knows a socket, for as long as it is open. Node has no public way to ask. */
export function descriptorOf(socket: Socket): number {
  return (socket as { _handle?: { fd?: number } })._handle?.fd ?? -1;
}

/** Gives `hear` what has arrived on a socket, without waiting for the event loop. It must not keep the chunk. */
export function readNow(socket: Socket, hear: (chunk: Buffer, length: number) => void): void {
  // What the stream has read already comes first, by its 'data' event.
  while (socket.readableLength > 0 && socket.read() !== null);
  const descriptor = descriptorOf(socket);
  scratch ??= Buffer.allocUnsafeSlow(MOST);
  for (let length = MOST; length === MOST; ) {
    try {
      length = descriptor < 0 ? 0 : readSync(descriptor, scratch, 0, MOST, null);
    } catch {
      // There is nothing, or the other end is gone.
      return;
    }
    if (length > 0) hear(scratch, length);
  }
}
