import type { Narrator, Probe, ReplayedCode } from '../ports.js';
import { scopeNode } from '../task/base-scope.js';
import { NondeterminismError } from '../task/errors.js';
import { Flag } from '../task/flags.js';
import type { Scope } from '../task/task.js';
import type { ScopeNode, TaskNode } from '../task/task-node.js';
import { SleepTask } from '../task/waits.js';
import type { Deadline } from '../time/clock.js';
import type { Imports } from './imports.js';
import type { Pass } from './search/timeouts.js';
import { at, here } from './trace/call-site.js';
import { Detail, isHousekeeping } from './trace/trace.js';
import { currentTask, WaitGraph } from './trace/wait-graph.js';
import type { World } from './world.js';

const never = (): boolean => false;
const isIdle = (task: TaskNode): boolean => task instanceof SleepTask || (task.flags & Flag.Daemon) !== 0;

/** The probe port: how the library's own code talks to the run that it is in. */
export class SimulationProbe implements Probe {
  readonly narrator: Narrator | undefined;
  /** What can be crashed besides threads, each with its name. */
  readonly crashables = new Map<() => void, string>();
  readonly threadRoots: ScopeNode[] = [];
  readonly waits: WaitGraph;
  private readonly tracksWaits: boolean;
  private readonly watched = new Set<ReplayedCode>();

  constructor(
    readonly world: World,
    readonly epoch: number,
    readonly imports: Imports,
  ) {
    const { trace } = world;
    this.waits = new WaitGraph(trace);
    this.tracksWaits = trace.detail >= Detail.Waits;
    this.narrator = trace.tellsStory ? trace : undefined;
  }

  afterLatency(callback: () => void, since: number): void {
    const { agenda } = this.world;
    agenda.addWait(callback, agenda, since, never);
  }

  timed(deadline: Deadline, name: string, ms: number): void {
    this.world.coverage?.follow(deadline, this.timeout(`The timeout of "${name}"`, ms));
  }

  slept(deadline: Deadline, owner: Scope, ms: number): void {
    const { coverage } = this.world;
    const scope = scopeNode(owner);
    if (!coverage || ms === 0 || ms === Infinity || isHousekeeping(scope.task)) return;
    const pass = coverage.timeouts.placed('sleep', ms);
    // A scope waits for a sleep that has lost a `Promise.race`, which then ends with nothing left to cut short.
    const isLeftOver = (): boolean => scope.isFinishing && scope.children().every(isIdle);
    coverage.follow(deadline, pass && (() => isLeftOver() || pass()));
  }

  timeout(title: string, ms = 0): Pass | undefined {
    return this.world.coverage?.timeouts.named(title, ms);
  }

  happens(what: string): boolean {
    const happens = this.world.chooser.flip();
    if (happens) this.world.trace.note(what);
    return happens;
  }

  entered(task: TaskNode, doing?: string): void {
    if (this.tracksWaits) currentTask.enterWith(task);
    if (doing) this.world.trace.note(doing, task);
  }

  awaited(task: TaskNode): void {
    if (this.tracksWaits) this.waits.awaited(task);
  }

  waitsFor(what: string): () => void {
    return this.waits.waitsFor(what);
  }

  explains(describe: () => string[]): void {
    this.waits.explainers.push(describe);
  }

  watches(code: ReplayedCode): () => void {
    this.watched.add(code);
    return () => void this.watched.delete(code);
  }

  /** The running code uses one of the globals. It is not thrown at, since it could catch that. */
  usesGlobal(deed: string): void {
    for (const { name, advice, isRunning } of this.watched) {
      if (!isRunning()) continue;
      const error = new NondeterminismError(`${name} ${deed}${at(here(), 2)}, which a replay cannot repeat. ${advice}`);
      this.world.fail({ kind: 'threw', error });
    }
  }

  crashable(name: string, crash: () => void): () => void {
    this.crashables.set(crash, name);
    return () => void this.crashables.delete(crash);
  }

  opened(root: ScopeNode): void {
    // So that a label in the trace means one task.
    root.runtime.lastId = 1000 * this.threadRoots.push(root);
    this.world.trace.follow(root.runtime.events);
  }
}
