import type { Packed } from '../codec/codec.js';
import type { Channel, Inbox } from './channel.js';
import { PipeReader, PipeWriter } from './pipe.js';
import { Tickets } from './tickets.js';
import { Wakeup } from './wakeup.js';

/** A thread's way to its dispatcher. */
export interface Uplink {
  readonly tickets: Pick<Tickets, 'isOffered' | 'claim' | 'isCancelled' | 'finish'>;
  readonly offers: Inbox;
  readonly control: Inbox;
  /** Throws, with nothing written, if the value cannot cross. */
  write(kind: number, ticket: number, value: Packed, transfer?: readonly object[]): void;
  /** Brings the inboxes up to date, without the event loop. */
  pull(): void;
  /** Says whether there is news. If not, `wake` is called when there may be. */
  expect(hasNews: () => boolean, wake: () => void): boolean;
}

/** The uplink of a worker thread, in shared memory. */
export class SharedUplink implements Uplink {
  readonly tickets: Tickets;
  readonly offers: PipeReader;
  readonly control: PipeReader;
  private readonly reports: PipeWriter;
  private readonly wakeup: Wakeup;
  private readonly dispatcherWakeup: Wakeup;

  constructor(channel: Channel) {
    this.tickets = new Tickets(channel.tickets);
    this.wakeup = new Wakeup(channel.threadWakeup);
    this.dispatcherWakeup = new Wakeup(channel.dispatcherWakeup);
    this.offers = new PipeReader(channel.offers, channel.port);
    this.control = new PipeReader(channel.control, channel.controlPort);
    this.reports = new PipeWriter(channel.reports, channel.port);
  }

  write(kind: number, ticket: number, value: Packed, transfer?: readonly object[]): void {
    this.reports.write(kind, ticket, value, transfer);
    this.dispatcherWakeup.notify();
  }

  pull(): void {}

  expect(hasNews: () => boolean, wake: () => void): boolean {
    return this.wakeup.spin(hasNews) || !this.wakeup.sleep(hasNews, wake);
  }
}
