import { writeSync } from 'node:fs';
import type * as Net from 'node:net';
import { builtIn } from '../../libraries.js';
import { elapsed } from '../../time/real-time.js';
import { Order } from '../channel/channel.js';
import type { Uplink } from '../channel/uplink.js';
import type { Packed } from '../codec/codec.js';
import { Descriptor } from './descriptors.js';
import { ChildTickets } from './file-tickets.js';
import { FrameInbox, FrameParser, FrameWriter } from './frames.js';
import { readNow } from './read-now.js';

/** A busy job looks for a cancel once in this many milliseconds, since each look is a call of the system. */
const LOOK_PERIOD = 0.2;
const CONTROL = new Set<number>([Order.Cancel, Order.Message, Order.Close]);

function writeAll(chunk: Uint8Array): void {
  try {
    for (let at = 0; at < chunk.length; )
      at += writeSync(Descriptor.Reports, chunk, at, Math.min(chunk.length - at, 2 ** 30));
  } catch {
    // The parent is gone, and the lifeline is about to end this process.
  }
}

/** The uplink of a child process. */
export class SocketUplink implements Uplink {
  readonly offers = new FrameInbox();
  readonly control = new FrameInbox();
  readonly tickets: Uplink['tickets'];
  private readonly file = new ChildTickets(Descriptor.Tickets);
  private readonly writer = new FrameWriter(writeAll);
  private readonly parser = new FrameParser((frame) => {
    if (frame.kind === Order.Cancel) this.cancelled = frame.ticket;
    (CONTROL.has(frame.kind) ? this.control : this.offers).add(frame);
  });
  private readonly socket: Net.Socket;
  private wake: (() => void) | undefined = undefined;
  /** The last ticket whose cancel has arrived. */
  private cancelled = 0;
  private lookAt = 0;

  constructor() {
    const { file } = this;
    this.tickets = {
      isOffered: (ticket) => file.isOffered(ticket),
      claim: (ticket) => file.claim(ticket),
      isCancelled: (ticket) => this.isCancelled(ticket),
      finish() {},
    };
    const buffer = Buffer.allocUnsafeSlow(64 * 1024);
    const callback = (length: number): boolean => {
      this.parser.push(buffer, length);
      this.wake?.();
      return true;
    };
    const options = { fd: Descriptor.Orders, readable: true, writable: false, onread: { buffer, callback } };
    this.socket = new (builtIn<typeof Net>('net').Socket)(options).on('error', () => {}).unref();
  }

  write(kind: number, ticket: number, value: Packed, transfer?: readonly object[]): void {
    this.writer.write(kind, ticket, value, transfer);
    this.writer.flush();
    // A dispatcher that cancels and then reads must either get this, or have its cancel seen by the very next look.
    this.lookAt = 0;
  }

  pull(): void {
    readNow(this.socket, (chunk, length) => this.parser.push(chunk, length));
  }

  expect(hasNews: () => boolean, wake: () => void): boolean {
    this.wake = wake;
    return hasNews();
  }

  private isCancelled(ticket: number): boolean {
    const now = elapsed();
    if (now < this.lookAt) return false;
    this.lookAt = now + LOOK_PERIOD;
    if (!this.file.isCancelled(ticket)) return false;
    // Its reason may be behind large offers.
    while (this.cancelled !== ticket) this.pull();
    return true;
  }
}
