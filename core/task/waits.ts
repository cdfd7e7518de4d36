import * as check from '../check.js';
import type { Deadline } from '../time/clock.js';
import type { ScopeNode } from './task-node.js';
import { TaskNode } from './task-node.js';

/** The task of `scope.sleep`. */
export class SleepTask extends TaskNode<void> {
  private deadline: Deadline | undefined = undefined;

  static begin(owner: ScopeNode, ms: number): SleepTask {
    check.time(ms, 'ms');
    const task = new SleepTask(owner);
    if (owner.admit(task)) {
      task.deadline = owner.runtime.clock.after(ms, () => task.step('complete'));
      owner.runtime.probe?.slept(task.deadline, owner, ms);
      task.step('start');
    }
    return task;
  }

  get name(): string {
    return 'sleep';
  }

  override obstacle(): string | undefined {
    return this.deadline?.at === Infinity ? 'never ends' : undefined;
  }

  protected override release(): void {
    this.deadline?.cancel();
    this.deadline = undefined;
  }
}

/** The task of `scope.yield`. */
export class YieldTask extends TaskNode<void> {
  static begin(owner: ScopeNode): YieldTask {
    const task = new YieldTask(owner);
    if (owner.admit(task)) {
      owner.runtime.scheduler.turn(() => task.step('complete'), task);
      task.step('start');
    }
    return task;
  }

  get name(): string {
    return 'yield';
  }
}
