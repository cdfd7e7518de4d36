import type { Probe } from '../../../core/index.js';
import type { MemoryStore } from '../store/memory/memory-store.js';
import { isActive, type Operations, type RunSummary } from '../store/store.js';
import { isUsers } from './inbox.js';

const reports = new WeakMap<object, RunReport>();

const quoted = (types: Iterable<string>): string => [...new Set(types)].map((type) => `"${type}"`).join(', ');

/**
 * Says, for a simulation that is stuck, why each unfinished run of one store does not go on. Its engines share it, since a
 * parked run is nobody's.
 */
export class RunReport {
  readonly engines: { accepts(run: RunSummary): boolean }[] = [];
  private readonly describers = new Map<string, () => string>();
  private readonly drops = new Map<string, Set<string>>();

  private constructor(
    private readonly store: Operations,
    private readonly now: () => number,
  ) {}

  static of({ shared }: MemoryStore, probe: Probe, now: () => number): RunReport {
    const known = reports.get(shared);
    if (known) return known;
    const report = new RunReport(shared.store, now);
    reports.set(shared, report);
    probe.explains(() => report.lines());
    return report;
  }

  /** `describe` says what the run waits for, from now until another driver has it. */
  follow(id: string, describe: () => string): void {
    this.describers.set(id, describe);
  }

  /** The run has taken a message from its inbox, and had no use for it. */
  dropped(id: string, type: string): void {
    this.drops.set(id, (this.drops.get(id) ?? new Set<string>()).add(type));
  }

  forget(id: string): void {
    this.describers.delete(id);
    this.drops.delete(id);
  }

  private lines(): string[] {
    const runs = this.store.list({ limit: Number.MAX_SAFE_INTEGER }).filter(({ state }) => isActive(state));
    return runs.reverse().map((run) => {
      const { id, workflow } = run;
      const unread = this.store.mail({ id, after: 0 }).flatMap((it) => (isUsers(it) ? it.type : []));
      const drops = this.drops.get(id);
      return [
        `run "${id}" of "${workflow}" ${this.obstacleOf(run)}`,
        ...(unread.length > 0 ? [`It has been sent ${quoted(unread)}, which it has not received`] : []),
        ...(drops ? [`It has been sent ${quoted(drops)}, which it has dropped`] : []),
      ].join('. ');
    });
  }

  private obstacleOf(run: RunSummary): string {
    if (!this.engines.some((engine) => engine.accepts(run)))
      return `waits for an engine: none that is open runs version ${run.version} of that workflow`;
    if (run.state === 'pending' && run.wakeAt === null)
      return 'waits for its turn, under its limit or for an engine with room';
    if (run.wakeAt !== null && run.wakeAt <= this.now()) return 'is due, and waits for an engine to have room';
    return this.describers.get(run.id)?.() || 'is running';
  }
}
