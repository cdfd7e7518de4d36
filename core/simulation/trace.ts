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

/** Most runs pass and their traces are never read, so the task is named only when the line is printed. */
interface Line {
  readonly time: number;
  readonly subject: Task | undefined;
  readonly text: string;
}

function isWait(task: TaskNode): boolean {
  return task instanceof SleepTask || task instanceof YieldTask;
}

/** What a task did; for a wait, what its owner did. */
function deed(task: TaskNode, state: TaskState): string | undefined {
  if (isWait(task)) {
    if (state === 'running') return task instanceof SleepTask ? 'sleeps' : 'yields';
    if (state !== 'completed') return undefined;
    return task instanceof SleepTask ? 'wakes' : 'resumes';
  }
  if (state === 'faulted') return `faults: ${headline(task.outcome)}`;
  if (state !== 'running') return state === 'completed' ? 'completes' : 'is cancelled';
  if (task instanceof JobTask) return `starts on thread ${task.worker?.thread.id}`;
  // A task that is settled by hand starts and ends in one go.
  return task.scope ? 'starts' : undefined;
}

/** What happened in one run, in words. */
export class Trace {
  private readonly lines: Line[] = [];
  private omitted = 0;

  constructor(
    private readonly clock: Clock,
    private readonly log: ((line: string) => void) | undefined,
  ) {}

  follow(events: Events): void {
    events.on('state', (task, state) => this.stepped(task as TaskNode, state));
    events.on('abandoned', (task) => this.note(`${label(task)} outlasts its grace and is given up`));
    events.on('restart', (task, { error }) =>
      this.note(error ? `will restart: ${headline(error)}` : 'will restart', task),
    );
    events.on('deadLetter', ({ actor, method }) => this.note(`${actor}.${method} is a dead letter`));
    events.on('retry', (task, { error, attempt }) => {
      this.note(`${label(task)} fails attempt ${attempt} and will retry: ${headline(error)}`);
    });
  }

  note(text: string, subject?: Task): void {
    const line = { time: this.clock.now(), subject, text };
    this.log?.(format(line));
    if (this.lines.push(line) === 3 * KEPT) this.omitted += this.lines.splice(KEPT, KEPT).length;
  }

  toString(): string {
    const lines = this.lines.map(format);
    if (this.omitted > 0) lines.splice(KEPT, 0, `${''.padStart(13)}… ${this.omitted} more lines …`);
    return lines.join('\n');
  }

  private stepped(task: TaskNode, state: TaskState): void {
    const text = deed(task, state);
    if (text === undefined) return;
    const subject = isWait(task) ? task.owner.task : task;
    this.note(subject ? text : `${label(subject)} ${text}`, subject);
  }
}

function format({ time, subject, text }: Line): string {
  return `${String(Math.round(time * 1000) / 1000).padStart(8)} ms  ${subject ? `${label(subject)} ` : ''}${text}`;
}
