import { Socket } from 'node:net';
import { MessagePort } from 'node:worker_threads';
import { intercept, type Original } from '../patches.js';
import { places } from '../place.js';

function sending(original: Original, self: unknown, args: unknown[]): unknown {
  const { fd } = self as { fd?: number };
  if (fd !== 1 && fd !== 2) places.getStore()?.admitIo?.();
  return Reflect.apply(original, self, args);
}

/** A request on a connection that is open already makes nothing that an async hook could see. */
export function ioPatches(): (() => void)[] {
  return [
    intercept(Socket.prototype, '_write', sending),
    intercept(Socket.prototype, '_writev', sending),
    intercept(MessagePort.prototype, 'postMessage', sending),
  ];
}
