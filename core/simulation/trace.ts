import type { Events } from '../dispatch/events.js';
import { JobTask } from '../dispatch/job-task.js';
import { messageOf } from '../task/errors.js';
import type { TaskState } from '../task/machine.js';
import type { Task } from '../task/task.js';
import type { TaskNode } from '../task/task-node.js';
import { SleepTask, YieldTask } from '../task/waits.js';
import type { Clock } from '../time/clock.js';

/** A long trace keeps this many lines of its start, and at least as many of its end. */
const KEPT = 200;

/** How traces and reports name a task. */
export function label(task: Task | undefined): string {
  return task ? `${task.name}#${task.id}` : 'the dispatcher';
}

/** The first line of what a thrown value says. */
export function headline(error: unknown): string {
  return messageOf(error).split('\n', 1)[0] as string;
}

function sentence(task: TaskNode, state: TaskState): string | undefined {
  if (task instanceof SleepTask || task instanceof YieldTask) {
    const owner = label(task.owner.task);
    if (state === 'running') return `${owner} ${task.name}s`;
    return state === 'completed' ? `${owner} ${task instanceof SleepTask ? 'wakes' : 'resumes'}` : undefined;
  }
  if (state === 'faulted') return `${label(task)} faults: ${headline(task.outcome)}`;
  if (state !== 'running') return `${label(task)} ${state === 'completed' ? 'completes' : 'is cancelled'}`;
  if (task instanceof JobTask) return `${label(task)} starts on thread ${task.station?.thread.id}`;
  // A task that is settled by hand starts and ends in one go.
  return task.scope ? `${label(task)} starts` : undefined;
}

/** What happened in one run, in words. */
export class Trace {
  private readonly lines: [time: number, text: string][] = [];
  private omitted = 0;

  constructor(
    private readonly clock: Clock,
    private readonly log: ((line: string) => void) | undefined,
  ) {}

  follow(events: Events): void {
    events.on('state', (task, state) => this.note(sentence(task as TaskNode, state)));
    events.on('abandoned', (task) => this.note(`${label(task)} outlasts its grace and is given up`));
    events.on('retry', (task, { error, attempt }) => {
      this.note(`${label(task)} fails attempt ${attempt} and will retry: ${headline(error)}`);
    });
  }

  note(text: string | undefined): void {
    if (text === undefined) return;
    const time = this.clock.now();
    this.log?.(format([time, text]));
    if (this.lines.push([time, text]) === 3 * KEPT) this.omitted += this.lines.splice(KEPT, KEPT).length;
  }

  toString(): string {
    const lines = this.lines.map(format);
    if (this.omitted > 0) lines.splice(KEPT, 0, `${''.padStart(13)}… ${this.omitted} more lines …`);
    return lines.join('\n');
  }
}

function format([time, text]: [number, string]): string {
  return `${String(Math.round(time * 1000) / 1000).padStart(8)} ms  ${text}`;
}
