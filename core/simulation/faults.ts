import { Work } from '../dispatch/work.js';
import { Flag } from '../task/flags.js';
import type { ScopeNode, TaskNode } from '../task/task-node.js';
import type { Setting } from './options.js';
import type { SimulatedThread } from './simulated-thread.js';
import { label, type Trace } from './trace.js';

const NONE: readonly (() => void)[] = [];

/** The tasks that somebody might cancel. A shield is a promise that nobody will. */
function cancellable(root: ScopeNode, scenario: TaskNode | undefined): TaskNode[] {
  const found: TaskNode[] = [];
  const scopes = [root];
  for (const scope of scopes) {
    for (const task of scope.children()) {
      if (task.flags & Flag.Shield) continue;
      if (task.scope) scopes.push(task.scope);
      const spared = task === scenario || task.flags & Flag.Daemon || task.cancelRequested;
      if (task instanceof Work && !spared) found.push(task);
    }
  }
  return found;
}

/** The faults that one run has left. */
export class FaultInjector {
  private crashes: number;
  private cancels: number;

  constructor(
    setting: Setting,
    private readonly trace: Trace,
    private readonly crashables: ReadonlyMap<() => void, string>,
  ) {
    this.crashes = setting.crashes;
    this.cancels = setting.cancels;
  }

  /** Each fault that could strike now. */
  options(
    root: ScopeNode,
    scenario: TaskNode | undefined,
    threads: readonly SimulatedThread[],
  ): readonly (() => void)[] {
    if (this.crashes + this.cancels === 0) return NONE;
    const busy = this.crashes > 0 ? threads.filter((thread) => thread.isAlive && thread.job !== undefined) : [];
    const tasks = this.cancels > 0 ? cancellable(root, scenario) : [];
    const targets = busy.map((thread): [() => void, string] => [() => thread.crash(), `thread ${thread.id}`]);
    if (this.crashes > 0) targets.push(...this.crashables);
    return [...targets.map((target) => () => this.crash(...target)), ...tasks.map((task) => () => this.cancel(task))];
  }

  private crash(crash: () => void, name: string): void {
    this.crashes--;
    this.trace.note(`fault: ${name} crashes`);
    crash();
  }

  private cancel(task: TaskNode): void {
    this.cancels--;
    this.trace.note(`fault: ${label(task)} is asked to cancel`);
    task.cancel('the simulation cancelled it.');
  }
}
