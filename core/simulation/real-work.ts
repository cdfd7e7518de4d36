import { createHook } from 'node:async_hooks';
import { elapsed, setTimeout } from '../time/real-time.js';

/** How long, in real time, it is waited for. */
const PATIENCE = 1_000;
/** Requests, which end by themselves. A handle, such as a socket, need not. */
const REQUEST = /REQ|QUERYWRAP|CONNECTWRAP/;

/** The real timers and I/O that a refused run has begun. Its `finally` blocks may lie behind them. */
export class RealWork {
  private readonly pending = new Set<number | object>();
  // One read of a file is a chain of requests, and nothing says whose a later link is. So each counts.
  private readonly hook = createHook({
    init: (id, type) => REQUEST.test(type) && this.pending.add(id),
    after: (id) => this.pending.delete(id),
    destroy: (id) => this.pending.delete(id),
  }).enable();

  add(asyncId: number): void {
    this.pending.add(asyncId);
  }

  /** Counts a body that was given up, until it ends. */
  addBody(end: Promise<void>): void {
    this.pending.add(end);
    void end.then(() => this.pending.delete(end));
  }

  /** Resolves once all is over, or will not be soon. */
  async ended(): Promise<void> {
    for (const end = elapsed() + PATIENCE; this.pending.size > 0 && elapsed() < end; ) {
      await new Promise((resolve) => setTimeout(resolve, 1));
    }
    this.pending.clear();
  }

  close(): void {
    this.hook.disable();
  }
}
