import { Work } from '../dispatch/work.js';
import { tasksBelow } from '../task/base-scope.js';
import { Flag } from '../task/flags.js';
import type { ScopeNode, TaskNode } from '../task/task-node.js';
import { InjectedError } from './errors.js';
import { FAULT_KINDS, type FaultKind, type Setting } from './options.js';
import type { Coverage } from './search/coverage.js';
import type { SimulatedThread } from './simulated-thread.js';
import { label, type Trace } from './trace/trace.js';

/** What the faults of one run can strike. */
export interface Targets {
  readonly root: ScopeNode;
  readonly main: TaskNode | undefined;
  readonly threads: readonly SimulatedThread[];
  readonly probe: { readonly crashables: ReadonlyMap<() => void, string>; readonly threadRoots: readonly ScopeNode[] };
  readonly calls: { readonly unanswered: ReadonlySet<{ readonly isOnItsWay: boolean; lose(): void }> };
}

type Strike = () => void;

const NONE: readonly Strike[] = [];

/** The faults that one run has left. */
export class FaultInjector {
  private readonly left: Record<FaultKind, number>;
  private total: number;

  constructor(
    { crashes, cancels, calls, restarts }: Setting,
    private readonly targets: Targets,
    private readonly trace: Trace,
    private readonly coverage: Coverage | undefined,
  ) {
    this.left = { crashes, cancels, calls, restarts };
    this.total = crashes + cancels + calls + restarts;
  }

  stop(): void {
    this.total = 0;
  }

  /** Each fault that could strike now. */
  options(): readonly Strike[] {
    if (this.total === 0) return NONE;
    return FAULT_KINDS.flatMap((kind) => {
      const strikes = this.left[kind] > 0 ? this[kind]() : NONE;
      if (strikes.length > 0) this.coverage?.couldStrike(kind);
      return strikes.map((strike) => () => {
        this.left[kind]--;
        this.total--;
        strike();
      });
    });
  }

  private crashes(): Strike[] {
    const { threads, probe } = this.targets;
    const busy = threads.filter((thread) => thread.isAlive && thread.job !== undefined);
    const victims = busy.map((thread): [Strike, string] => [() => thread.crash(), `thread ${thread.id}`]);
    return [...victims, ...probe.crashables].map(([crash, name]) => () => {
      this.trace.note(`fault: ${name} crashes`);
      crash();
    });
  }

  /** Any task that somebody might cancel. A shield is a promise that nobody will. */
  private cancels(): Strike[] {
    const { root, main } = this.targets;
    return tasksBelow([root], (task) => !!(task.flags & Flag.Shield))
      .filter((task) => task instanceof Work && task !== main && !(task.flags & Flag.Daemon) && !task.cancelRequested)
      .map((task) => () => {
        this.trace.note(`fault: ${label(task)} is asked to cancel`);
        task.cancel('the simulation cancelled it.');
      });
  }

  private calls(): Strike[] {
    return [...this.targets.calls.unanswered].filter((call) => call.isOnItsWay).map((call) => () => call.lose());
  }

  private restarts(): Strike[] {
    const { root, probe } = this.targets;
    return tasksBelow([root, ...probe.threadRoots], () => false).flatMap((task) => {
      const { weakness } = task;
      if (!weakness) return [];
      return () => {
        this.trace.note(`fault: ${label(task)} is made to fault`);
        weakness(new InjectedError(`The simulation made "${task.name}" fault.`));
      };
    });
  }
}
