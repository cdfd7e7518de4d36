import type { Narrator, Probe, ReplayedCode } from '../ports.js';
import { NondeterminismError } from '../task/errors.js';
import type { ScopeNode, TaskNode } from '../task/task-node.js';
import type { Deadline } from '../time/clock.js';
import type { Imports } from './imports.js';
import { at, here } from './trace/call-site.js';
import { Detail } from './trace/trace.js';
import { currentTask, WaitGraph } from './trace/wait-graph.js';
import type { World } from './world.js';

const never = (): boolean => false;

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
    this.world.coverage?.follow(deadline, name, ms);
  }

  timeout(title: string, ms: number): { hasPassed: boolean } | undefined {
    return this.world.coverage?.timeout(title, ms, () => title);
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
