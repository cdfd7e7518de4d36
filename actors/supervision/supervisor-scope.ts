import { BaseScope, Flag, type TaskNode } from '../../core/index.js';

/** Holds a supervisor's children in the tree. The supervisor ends them itself, one at a time. */
export class SupervisorScope extends BaseScope {
  constructor(readonly task: TaskNode) {
    super(task.owner.runtime);
  }

  // A supervisor's end is too far off for a fault to wait for it.
  override noteFault(child: TaskNode): void {
    this.runtime.events.reportUnlessObserved(child, Flag.Observed | Flag.Claimed);
  }

  protected ended(): void {}
}
