import { AsyncLocalStorage } from 'node:async_hooks';
import { Flag } from '../../task/flags.js';
import type { ScopeNode, TaskNode } from '../../task/task-node.js';
import { ThreadClock } from '../virtual-clock.js';
import { headline, isHousekeeping, label, type Trace } from './trace.js';

const MOST_LINES = 40;

/** The task whose code is running. It is disabled between simulations, since it slows every promise. */
export const currentTask = new AsyncLocalStorage<TaskNode>();

/** Knows who waits for what. */
export class WaitGraph {
  /** Each gives lines on what the tasks cannot tell. */
  readonly explainers: (() => string[])[] = [];
  private readonly otherWaits = new Set<{ waiter: TaskNode | undefined; what: string }>();
  private readonly waits = new WeakMap<TaskNode, TaskNode[]>();
  private readonly faults = new Set<TaskNode>();

  constructor(private readonly trace: Trace) {}

  awaited(task: TaskNode): void {
    const waiter = currentTask.getStore();
    if (!waiter || task.isDone) return;
    const known = this.waits.get(waiter) ?? [];
    while (known.at(-1)?.isDone) known.pop();
    known.push(task);
    this.waits.set(waiter, known);
  }

  waitsFor(what: string): () => void {
    const wait = { waiter: currentTask.getStore(), what };
    this.otherWaits.add(wait);
    return () => void this.otherWaits.delete(wait);
  }

  faulted(task: TaskNode): void {
    this.faults.add(task);
  }

  /** A line for each fault that nobody has seen, since that is often why the others wait, and each unfinished task. */
  describe(roots: readonly ScopeNode[], others: readonly string[]): string {
    const unseen = [...this.faults].filter(
      (task) => !(task.flags & Flag.Observed) && task.owner.task?.isDone === false,
    );
    const lines = unseen.map((task) => `  ${label(task)} has faulted, and nobody awaits it: ${headline(task.outcome)}`);
    lines.push(...[...others, ...this.explainers.flatMap((explain) => explain())].map((line) => `  ${line}`));
    const alive = roots.filter(({ runtime: { clock } }) => !(clock instanceof ThreadClock && clock.stopped));
    const tasks = new Set(alive.flatMap((scope) => scope.children()));
    for (const task of tasks) {
      const awaited = [...new Set(this.waits.get(task))].filter((other) => !other.isDone);
      const children = task.scope?.children() ?? [];
      for (const other of [...awaited, ...children]) tasks.add(other);
      if (isHousekeeping(task)) continue;
      const named = [...this.otherWaits].flatMap(({ waiter, what }) => (waiter === task ? what : []));
      const known = [...awaited.map(label), ...new Set(named)];
      const below = children.filter((child) => !isHousekeeping(child)).map(label);
      const names = (known.length > 0 ? known : below).join(', ');
      const wait = task.obstacle(label) ?? (names && `waits for ${names}`);
      if (wait) lines.push(`  ${label(task)}${task.scope ? '' : this.trace.placeOf(task)} ${wait}`);
      else if (task.scope) lines.push(`  ${label(task)} waits for a promise that is not a task`);
    }
    const more = lines.length > MOST_LINES ? [`  … and ${lines.length - MOST_LINES} more`] : [];
    return [...lines.slice(0, MOST_LINES), ...more].join('\n');
  }
}
