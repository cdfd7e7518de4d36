import { JobTask, type Runtime } from '../../../../core/index.js';
import type { Isolation, Span, State, Track } from './protocol.js';
import { clip } from './text.js';

/** Jobs that together take less than this share a span, which bounds the spans in a window. */
const GRAIN = 200;
const MOST_TRACKS = 64;

interface Lane {
  readonly key: number;
  thread: number;
  readonly isolation: Isolation;
  role: Track['role'];
  /** When it was last seen in the pool. */
  seenAt: number;
  readonly spans: Span[];
  recycledAt: number[];
  current: { job: JobTask<unknown>; from: number } | undefined;
}

const isLive = ({ role }: Lane): boolean => role === 'pool' || role === 'dedicated';
const isGone = ({ role }: Lane): boolean => role === 'exited' || role === 'crashed';

/** What each thread has worked on, and what became of it, as the dispatcher heard of it. */
export class Timeline {
  private lanes: Lane[] = [];
  private made = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly window: number,
  ) {}

  began(job: JobTask<unknown>, now: number): void {
    const lane = job.worker && this.find(job.worker.thread.id, job.worker.isolation);
    if (lane) lane.current = { job, from: now };
  }

  /** Gives how long the attempt took, if its start was seen. */
  ended(job: JobTask<unknown>, state: State, now: number): number | undefined {
    // By now the job has left its thread.
    for (const lane of this.lanes) {
      if (lane.current?.job !== job) continue;
      const { from } = lane.current;
      const last = lane.spans.at(-1);
      lane.current = undefined;
      if (last && now - last.from < GRAIN) {
        last.to = now;
        last.count++;
        last.busy += now - from;
        if (state === 'faulted') last.state = state;
      } else {
        while ((lane.spans[0]?.to ?? now) < now - this.window) lane.spans.shift();
        lane.spans.push({ name: clip(job.name, 60), state, from, to: now, count: 1, busy: now - from });
      }
      return now - from;
    }
    return undefined;
  }

  /** Notes which threads have come, left the pool, been recycled or got stuck. */
  survey(now: number): void {
    const { pool } = this.runtime;
    for (const lane of this.lanes) if (isLive(lane)) lane.role = 'ending';
    for (const { id, isolation, dedicated, replaces } of pool.list()) {
      const lane = this.find(id, isolation) ?? this.inherit(replaces, isolation, now) ?? this.add(id, isolation, now);
      if (lane) Object.assign(lane, { thread: id, role: dedicated ? 'dedicated' : 'pool', seenAt: now });
    }
    for (const [{ thread, isolation }, job = ''] of pool.departures.stuck) {
      const lane = this.find(thread.id, isolation) ?? this.add(thread.id, isolation, now);
      if (!lane) continue;
      if (lane.role !== 'stuck') {
        const from = Math.max(lane.seenAt, lane.spans.at(-1)?.to ?? 0);
        lane.spans.push({ name: clip(job, 60), state: 'stuck', from, to: now, count: 1, busy: 0 });
        lane.role = 'stuck';
      }
      const span = lane.spans.at(-1) as Span;
      Object.assign(span, { to: now, busy: now - span.from });
    }
    this.lanes = this.lanes.filter((lane) => !isGone(lane) || (lane.spans.at(-1)?.to ?? 0) >= now - this.window);
  }

  /** Gives what kind of thread it was, if it had a track. */
  exited(thread: number, hasCrashed: boolean, now: number): Isolation | undefined {
    this.survey(now);
    const lane = this.lanes.find((lane) => lane.thread === thread && !isLive(lane) && !isGone(lane));
    if (lane) lane.role = hasCrashed ? 'crashed' : 'exited';
    return lane?.isolation;
  }

  /** Catches up with what no event tells: jobs that were running before anybody watched, and later attempts. */
  reconcile(now: number): void {
    this.survey(now);
    for (const { id, isolation, job } of this.runtime.pool.list()) {
      const lane = this.find(id, isolation);
      if (lane && job instanceof JobTask && job.state === 'running') lane.current ??= { job, from: now };
    }
  }

  /** Lets go of the running jobs, whose ends it will not hear. */
  pause(): void {
    for (const lane of this.lanes) lane.current = undefined;
  }

  tracks(now: number, memory: ReadonlyMap<number, number>): Track[] {
    this.reconcile(now);
    const start = now - this.window;
    // Those that have gone come last, so that a run of crashes does not push the live ones out of sight.
    const lanes = this.lanes.toSorted((a, b) => Number(isGone(a)) - Number(isGone(b)));
    return lanes.map(({ key, thread, isolation, role, spans, recycledAt, current }) => {
      const shown = spans.filter(({ to }) => to > start);
      if (current) {
        const { job, from } = current;
        shown.push({ name: clip(job.name, 60), state: 'running', from, to: now, count: 1, busy: now - from });
      }
      const bytes = isolation === 'process' ? memory.get(thread) : undefined;
      const recent = recycledAt.filter((at) => at > start);
      return { key, thread, isolation, role, memory: bytes, spans: shown, recycledAt: recent };
    });
  }

  /** A thread and a process may have the same id, and the system gives a process's id out again. */
  private find(thread: number, isolation: Isolation): Lane | undefined {
    return this.lanes.find((lane) => lane.thread === thread && lane.isolation === isolation && !isGone(lane));
  }

  /** A replacement goes on in the same lane. Otherwise frequent recycling would fill the page with dead ones. */
  private inherit(predecessor: number | undefined, isolation: Isolation, now: number): Lane | undefined {
    const lane = predecessor === undefined ? undefined : this.find(predecessor, isolation);
    if (lane && now - (lane.recycledAt.at(-1) ?? 0) >= GRAIN)
      lane.recycledAt = [...lane.recycledAt.filter((at) => at > now - this.window), now];
    return lane;
  }

  private add(thread: number, isolation: Isolation, now: number): Lane | undefined {
    const { lanes } = this;
    if (lanes.length >= MOST_TRACKS) {
      const oldest = lanes.findIndex(isGone);
      if (oldest < 0) return undefined;
      lanes.splice(oldest, 1);
    }
    const key = ++this.made;
    lanes.push({ key, thread, isolation, role: 'pool', seenAt: now, spans: [], recycledAt: [], current: undefined });
    return lanes.at(-1);
  }
}
