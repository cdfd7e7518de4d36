import type { RootScope } from '../dispatch/dispatcher.js';
import type { LocalTask } from '../dispatch/local-task.js';
import { tasksBelow } from '../task/base-scope.js';
import { cancellationFor } from '../task/errors.js';
import type { Calls } from './calls/calls.js';
import { RealWork } from './real-work.js';

/** Code that will not stop is given this many steps in each round. */
const ROUND_STEPS = 5_000;

/** Brings a run that has failed to its end, so that its `finally` blocks run and nothing of it is left. */
export class Unwinding {
  /** Something real that must be waited for. */
  pause: Promise<unknown> | undefined = undefined;
  private readonly cancellation = cancellationFor('the simulated run has failed.');
  /** Each is tried once nothing more can happen, and says whether that has changed. */
  private readonly rounds = [
    () => this.cancel(),
    () => this.awaitRealWork(),
    () => this.force(),
    () => this.awaitRealWork(),
  ];
  private realWork: RealWork | undefined = undefined;
  private stepsLeft = 0;

  constructor(
    private readonly root: RootScope,
    private readonly calls: Calls,
    /** Makes a move, or says that there is none. */
    private readonly move: () => boolean,
  ) {}

  /** Takes a step, or says that there is none left. */
  step(): boolean {
    if (this.stepsLeft-- > 0 && this.move()) return true;
    this.stepsLeft = ROUND_STEPS;
    for (let round = this.rounds.shift(); round; round = this.rounds.shift()) if (round()) return true;
    this.realWork?.close();
    return false;
  }

  /** The run has begun something real, which its code may be waiting for. */
  escaped(asyncId: number): void {
    (this.realWork ??= new RealWork()).add(asyncId);
  }

  private cancel(): boolean {
    const { root } = this;
    root.runtime.events.on('abandoned', (task) => {
      const sequel = (task as LocalTask<unknown>).context?.sequel;
      if (sequel) this.realWork?.addBody(sequel);
    });
    root.cancelScope(this.cancellation, false);
    root.close().catch(() => {});
    return true;
  }

  /** Shields hold no longer, and a call that has not answered never will. */
  private force(): boolean {
    const tasks = tasksBelow([this.root], () => false);
    for (const task of tasks) task.request(this.cancellation, false);
    return this.calls.rejectAll(this.cancellation) || tasks.length > 0;
  }

  private awaitRealWork(): boolean {
    this.pause = this.realWork?.ended().then(() => (this.pause = undefined));
    return this.pause !== undefined;
  }
}
