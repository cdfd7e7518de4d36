import { JobTask, type Runtime } from '../../../../core/index.js';
import type { Span, State, Track } from './protocol.js';
import { clip } from './text.js';

/** Jobs that together take less than this share a span, which bounds the spans in a window. */
const GRAIN = 200;
const MOST_TRACKS = 64;

interface Lane {
  readonly thread: number;
  role: Track['role'];
  readonly spans: Span[];
  current: { job: JobTask<unknown>; from: number } | undefined;
}

/** What each thread has worked on, as the dispatcher heard of it. */
export class Timeline {
  private readonly lanes = new Map<number, Lane>();

  constructor(
    private readonly runtime: Runtime,
    private readonly window: number,
  ) {}

  began(job: JobTask<unknown>, now: number): void {
    const lane = job.worker && this.laneOf(job.worker.thread.id, job.worker.dedicated);
    if (lane) lane.current = { job, from: now };
  }

  /** Gives how long the attempt took, if its start was seen. */
  ended(job: JobTask<unknown>, state: State, now: number): number | undefined {
    // By now the job has left its thread.
    for (const lane of this.lanes.values()) {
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

  /** Catches up with what no event tells: jobs that were running before anybody watched, and later attempts. */
  reconcile(now: number): void {
    const list = this.runtime.pool.list();
    const live = new Set(list.map(({ id }) => id));
    for (const lane of this.lanes.values()) {
      if (live.has(lane.thread)) continue;
      lane.role = 'exited';
      if ((lane.spans.at(-1)?.to ?? 0) < now - this.window) this.lanes.delete(lane.thread);
    }
    for (const { id, dedicated, job } of list) {
      const lane = this.laneOf(id, dedicated);
      if (lane && job instanceof JobTask && job.state === 'running') lane.current ??= { job, from: now };
    }
  }

  /** Lets go of the running jobs, whose ends it will not hear. */
  pause(): void {
    for (const lane of this.lanes.values()) lane.current = undefined;
  }

  tracks(now: number): Track[] {
    this.reconcile(now);
    const lanes = [...this.lanes.values()].sort((a, b) => a.thread - b.thread);
    return lanes.map(({ thread, role, spans, current }) => {
      const shown = spans.filter(({ to }) => to > now - this.window);
      if (current) {
        const { job, from } = current;
        shown.push({ name: clip(job.name, 60), state: 'running', from, to: now, count: 1, busy: now - from });
      }
      return { thread, role, spans: shown };
    });
  }

  private laneOf(thread: number, dedicated: boolean): Lane | undefined {
    const { lanes } = this;
    if (lanes.has(thread)) return lanes.get(thread);
    if (lanes.size >= MOST_TRACKS) {
      const exited = [...lanes.values()].find(({ role }) => role === 'exited');
      if (!exited) return undefined;
      lanes.delete(exited.thread);
    }
    const lane: Lane = { thread, role: dedicated ? 'dedicated' : 'pool', spans: [], current: undefined };
    lanes.set(thread, lane);
    return lane;
  }
}
