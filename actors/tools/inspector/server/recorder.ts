import {
  type Deadline,
  type Dispatcher,
  type DispatcherStats,
  Flag,
  JobTask,
  type Runtime,
  type TaskNode,
  type TaskState,
} from '../../../../core/index.js';
import { Ask } from '../../../actor/ask.js';
import { processesOf, readMemory, summarize } from '../../process-memory.js';
import { Histogram } from './histogram.js';
import type { Activity, Incident, Sample } from './protocol.js';
import { clip, textOf } from './text.js';
import { Timeline } from './timeline.js';

const PERIOD = 1_000;
const WINDOW = 60_000;
/** How long it goes on hearing every task after the page has last asked. */
const ATTENTION = 15_000;
const MOST_INCIDENTS = 50;
/** In each period. To render an error takes far longer than a small task does. */
const MOST_NEW_INCIDENTS = 10;
/** About how many tasks on the event loop are timed in each period. */
const TIMED = 500;

/** Keeps the last minute of a dispatcher. It hears each task only while a page is open, since that has a cost. */
export class Recorder {
  private readonly samples: Sample[] = [];
  private readonly incidents: Incident[] = [];
  private readonly timeline: Timeline;
  private readonly latency = { jobs: new Histogram(), asks: new Histogram(), tasks: new Histogram() };
  private readonly starts = new WeakMap<TaskNode, number>();
  private readonly knownStuck = new WeakSet<object>();
  private readonly removers: (() => void)[];
  private stopHearing: (() => void) | undefined = undefined;
  private askedAt = -Infinity;
  private last: { at: number; stats: DispatcherStats };
  private deadline: Deadline;
  private incidentCount = 0;
  private allowance = MOST_NEW_INCIDENTS;
  /** One in `stride` of the tasks that begin is timed. */
  private stride = 1;
  private begun = 0;

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly runtime: Runtime,
  ) {
    this.timeline = new Timeline(runtime, WINDOW);
    this.timeline.survey(dispatcher.now());
    this.last = { at: dispatcher.now(), stats: dispatcher.stats() };
    this.deadline = runtime.clock.after(PERIOD, this.sample, true);
    // Not 'unhandledFault': a listener for that would silence the warning.
    this.removers = [
      dispatcher.on('restart', (task, { error }) => this.note('restart', task.name, error)),
      dispatcher.on('abandoned', (task) => this.note('abandoned', task.name, undefined)),
      dispatcher.on('deadLetter', ({ actor, method, error }) => this.note('dead letter', `${actor}.${method}`, error)),
      dispatcher.on('threadStart', () => this.timeline.survey(dispatcher.now())),
      dispatcher.on('threadExit', (id, error) => {
        const isolation = this.timeline.exited(id, !!error, dispatcher.now()) ?? runtime.pool.options.isolation;
        if (error) this.note('crash', `${isolation} ${id}`, error);
      }),
      dispatcher.on('retry', (task, { error }) => {
        if (task instanceof JobTask) this.timeline.ended(task, 'faulted', dispatcher.now());
        this.note('retry', task.name, error);
      }),
    ];
  }

  /** Says that a page is open. */
  attend(): void {
    this.askedAt = this.dispatcher.now();
    if (this.stopHearing) return;
    this.stopHearing = this.dispatcher.on('state', (task, state) => this.stepped(task as TaskNode, state));
    this.timeline.reconcile(this.askedAt);
  }

  async activity(): Promise<Activity> {
    const { samples, incidents, timeline, runtime } = this;
    const memory = await readMemory(processesOf(runtime));
    const [now, { recycled }] = [this.dispatcher.now(), runtime.pool];
    return { now, window: WINDOW, samples, tracks: timeline.tracks(now, memory), recycled, incidents };
  }

  close(): void {
    this.deadline.cancel();
    this.rest();
    for (const remove of this.removers) remove();
  }

  private rest(): void {
    this.stopHearing?.();
    this.stopHearing = undefined;
    this.timeline.pause();
  }

  private stepped(task: TaskNode, state: TaskState): void {
    const { clock } = this.runtime;
    if (state === 'faulted') this.note('fault', task.name, task.outcome);
    if (task instanceof JobTask) {
      const took =
        state === 'running' ? this.timeline.began(task, clock.now()) : this.timeline.ended(task, state, clock.now());
      if (took !== undefined && !('isHost' in task)) this.latency.jobs.add(took);
    } else if (state !== 'running') {
      const start = this.starts.get(task);
      if (start !== undefined) this.latency[task instanceof Ask ? 'asks' : 'tasks'].add(clock.now() - start);
    } else if (task instanceof Ask || ('attempt' in task && !(task.flags & Flag.Daemon))) {
      if (this.begun++ % this.stride === 0) this.starts.set(task, clock.now());
    }
  }

  private note(kind: Incident['kind'], name: string, error: unknown, show = textOf): void {
    if (this.allowance-- <= 0) return;
    const text = error === undefined ? '' : show(error, 2_000);
    this.incidents.unshift({
      number: ++this.incidentCount,
      at: this.dispatcher.now(),
      kind,
      name: clip(name),
      error: text,
    });
    this.incidents.splice(MOST_INCIDENTS);
  }

  private noteStuck(): void {
    for (const [worker, job] of this.runtime.pool.departures.stuck) {
      if (this.knownStuck.has(worker)) continue;
      this.knownStuck.add(worker);
      const text = `It was told to end${job ? ` while it ran "${clip(job)}"` : ''}, and has not.`;
      this.note('stuck', `${worker.isolation} ${worker.thread.id}`, text, String);
    }
  }

  private async measureMemory(sample: Sample): Promise<void> {
    const memory = await readMemory(processesOf(this.runtime));
    if (memory.size > 0) sample.memory = summarize(memory);
  }

  private readonly sample = (): void => {
    const { last, latency, samples } = this;
    const [at, stats] = [this.dispatcher.now(), this.dispatcher.stats()];
    const rate = (state: TaskState): number => ((stats[state] - last.stats[state]) * 1_000) / (at - last.at);
    const sample: Sample = {
      at,
      queued: stats.queued,
      completed: rate('completed'),
      faulted: rate('faulted'),
      latency: { jobs: latency.jobs.drain(), asks: latency.asks.drain(), tasks: latency.tasks.drain() },
    };
    samples.push(sample);
    while ((samples[0] as Sample).at < at - WINDOW) samples.shift();
    this.last = { at, stats };
    this.allowance = MOST_NEW_INCIDENTS;
    // An odd stride does not fall in step with two kinds of task that alternate.
    this.stride = Math.floor(this.begun / TIMED) | 1;
    this.begun = 0;
    this.noteStuck();
    if (at - this.askedAt > ATTENTION) {
      this.rest();
      this.timeline.survey(at);
    } else {
      this.timeline.reconcile(at);
      void this.measureMemory(sample);
    }
    this.deadline = this.runtime.clock.after(PERIOD, this.sample, true);
  };
}
