// The ways in which a body can lose a message that no engine can prevent. Each gets a warning.

import { Flag, warnOnce } from '../../../core/index.js';
import type { Operation } from './operation.js';

interface Latest {
  readonly receive: Operation;
  /** How many races and sleeps had ended before it was made. */
  readonly contests: number;
  /** Whether it took its message for a function or a callback that had lost a race. */
  wasOrphaned: boolean;
}

/** Follows the latest receive of each type. */
export class LostMessages {
  private readonly latest = new Map<string, Latest>();

  constructor(private readonly workflow: string) {}

  /** Called at the end of a window, with the first and the last receive of a type that were made in it. */
  made(first: Operation, last: Operation, contests: number): void {
    const older = this.latest.get(first.name);
    this.latest.set(first.name, { receive: last, contests, wasOrphaned: false });
    if (!older || older.receive.isDormant) return;
    const { receive } = older;
    receive.stopPolling();
    const hasOvertaken = contests > older.contests || first.site.branch.lastReceive === receive.landmark;
    if (receive.isDone ? older.wasOrphaned && receive.isOrphaned : hasOvertaken && !receive.isDormant)
      this.warn(receive);
  }

  /** Called before the body hears that a receive has ended. */
  ending(receive: Operation): void {
    const latest = this.latest.get(receive.name);
    if (latest?.receive === receive) latest.wasOrphaned = receive.isOrphaned;
    // Receives that are answered are not piling up.
    else this.latest.delete(receive.name);
  }

  /** The body has returned, or goes on as new. */
  bodyEnded(): void {
    for (const { receive, wasOrphaned } of this.latest.values()) {
      if (receive.state !== 'completed') continue;
      if (!(receive.flags & Flag.Observed) || (wasOrphaned && receive.isOrphaned)) this.warn(receive);
    }
  }

  private warn({ name }: Operation): void {
    warnOnce(
      `Workflow "${this.workflow}" has left a wf.receive("${name}") behind, which takes a message that the body may never see. ` +
        'One that loses a race inside a function or a then() still waits. Race the receive itself, or give it a timeout, or make it once and await it again.',
    );
  }
}
