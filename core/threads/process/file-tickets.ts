// Processes share no memory, so their tickets are in a small file with no name, which stays in the system's cache. A file
// has no compare-and-swap. Instead each side writes its own cell and then reads the other's, so that of a claim and a
// recall at least one sees the other. If the child sees a recall under way, it waits for the dispatcher's verdict.
//
//   cell 0         the last ticket that the child has come to. It takes them in order, and they never wrap around
//   cell 1 + slot  the dispatcher's last mark for a ticket of that slot: `ticket * 4 + mark`
//
// A cell has its number twice, so that a read in the middle of a write is noticed.

import { closeSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../../task/errors.js';
import { SLOTS, slotOf } from '../channel/tickets.js';

const Mark = { Recalling: 0, Recalled: 1, Kept: 2, Cancelled: 3, None: 4 } as const;
const CELL_BYTES = 16;
const CLAIMED = 0;

const cellOf = (ticket: number): number => 1 + slotOf(ticket);

abstract class TicketFile {
  private readonly cell = new Float64Array(2);

  constructor(readonly descriptor: number) {}

  protected read(index: number): number {
    const { cell } = this;
    do readSync(this.descriptor, cell, 0, CELL_BYTES, index * CELL_BYTES);
    while (cell[0] !== cell[1]);
    return cell[0] as number;
  }

  protected write(index: number, value: number): void {
    writeSync(this.descriptor, this.cell.fill(value), 0, CELL_BYTES, index * CELL_BYTES);
  }
}

function createFile(): number {
  const name = `callboard-${process.pid}-${Math.random().toString(36).slice(2)}`;
  let failure: unknown;
  // The second is writable in a container whose files are not.
  for (const path of [join(tmpdir(), name), join('/dev/shm', name)]) {
    let descriptor: number | undefined;
    try {
      descriptor = openSync(path, 'wx+', 0o600);
      unlinkSync(path);
      // Written out, so that a disk that fills up later does no harm.
      writeSync(descriptor, new Uint8Array(CELL_BYTES * (1 + SLOTS)));
      return descriptor;
    } catch (error) {
      if (descriptor !== undefined) closeSync(descriptor);
      failure ??= error;
    }
  }
  throw new Error(`${messageOf(failure)}. A process needs a small temporary file: is TMPDIR writable?`, {
    cause: failure,
  });
}

/** The dispatcher's side. */
export class ParentTickets extends TicketFile {
  /** The child is known to have come this far. */
  private claimed = 0;

  constructor() {
    super(createFile());
  }

  after(ticket: number): number {
    return ticket + 1;
  }

  offer(): void {}

  recall(ticket: number): boolean {
    if (this.claimed >= ticket) return false;
    this.mark(ticket, Mark.Recalling);
    this.claimed = this.read(CLAIMED);
    const isRecalled = this.claimed < ticket;
    this.mark(ticket, isRecalled ? Mark.Recalled : Mark.Kept);
    return isRecalled;
  }

  cancel(ticket: number): void {
    this.claimed = Math.max(this.claimed, ticket);
    this.mark(ticket, Mark.Cancelled);
  }

  close(): void {
    closeSync(this.descriptor);
  }

  private mark(ticket: number, mark: number): void {
    this.write(cellOf(ticket), ticket * 4 + mark);
  }
}

/** The child's side. */
export class ChildTickets extends TicketFile {
  isOffered(ticket: number): boolean {
    let mark = this.markOf(ticket);
    while (mark === Mark.Recalling) mark = this.markOf(ticket);
    return mark !== Mark.Recalled;
  }

  claim(ticket: number): boolean {
    this.write(CLAIMED, ticket);
    return this.isOffered(ticket);
  }

  isCancelled(ticket: number): boolean {
    return this.markOf(ticket) === Mark.Cancelled;
  }

  private markOf(ticket: number): number {
    const mark = this.read(cellOf(ticket)) - ticket * 4;
    // A slot goes to a later ticket only once the dispatcher has taken this one back.
    return mark < 0 ? Mark.None : mark < 4 ? mark : Mark.Recalled;
  }
}
