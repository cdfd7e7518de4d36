import type { Events } from '../../dispatch/events.js';
import { JobTask } from '../../dispatch/job-task.js';
import { Work } from '../../dispatch/work.js';
import type { Narrator } from '../../ports.js';
import { messageOf } from '../../task/errors.js';
import { Flag } from '../../task/flags.js';
import type { TaskState } from '../../task/machine.js';
import type { Task } from '../../task/task.js';
import type { TaskNode } from '../../task/task-node.js';
import { SleepTask, YieldTask } from '../../task/waits.js';
import type { Clock } from '../../time/clock.js';
import { at, here } from './call-site.js';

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

/** Most runs pass and their traces are never read, so task and place are named only when the line is printed. */
interface Line {
  readonly time: number;
  readonly subject: Task | undefined;
  readonly text: string;
  readonly site: Error | undefined;
  /** How many of the user's lines to show of the site. */
  readonly depth: number;
}

const WAIT_DEEDS = {
  sleep: { running: 'sleeps', completed: 'wakes' },
  yield: { running: 'yields', completed: 'resumes' },
} as Record<string, Partial<Record<TaskState, string>>>;

export function isHousekeeping(task: Task | undefined): boolean {
  return !!task && ((task as TaskNode).flags & Flag.Housekeeping) !== 0;
}

/** What a task that is no sleep or yield did. */
function deed(task: TaskNode, state: TaskState): string | undefined {
  if (state === 'faulted') return `faults: ${headline(task.outcome)}`;
  if (state !== 'running') return state === 'completed' ? 'completes' : 'is cancelled';
  if (task instanceof JobTask) return `starts on thread ${task.worker?.thread.id}`;
  // A task that is settled by hand starts and ends in one go.
  return task.scope ? 'starts' : undefined;
}

/** How much a run says of itself. Each level costs time, so a search keeps to the first until it has a failure. */
export const Detail = {
  /** What its tasks did. */
  Events: 0,
  /** Who waits for whom too, to explain a deadlock. */
  Waits: 1,
  /** Source lines too, with values, locks and what workflows do. */
  Story: 2,
} as const;

/** What happened in one run, in words. */
export class Trace implements Narrator {
  /** Set once the run has failed, since what follows is clean-up. */
  isClosed = false;
  private readonly lines: Line[] = [];
  private omitted = 0;
  private readonly sites: WeakMap<Task, Error> | undefined;
  /** The tasks whose waits somebody else tells of. */
  private told: WeakSet<Task> | undefined = undefined;

  constructor(
    private readonly clock: Clock,
    readonly detail: number,
    private readonly log: ((line: string) => void) | undefined,
    /** The task whose code is running, if that is known. */
    private readonly running: () => Task | undefined,
  ) {
    this.sites = this.tellsStory ? new WeakMap() : undefined;
  }

  get tellsStory(): boolean {
    return this.detail === Detail.Story;
  }

  /** Where the code is now, if the trace is to say so. */
  here(): Error | undefined {
    return this.tellsStory && !this.isClosed ? here() : undefined;
  }

  created(task: Task): void {
    if (!this.isClosed) this.sites?.set(task, here());
  }

  placeOf(task: Task): string {
    return at(this.sites?.get(task));
  }

  tell(subject: Task | undefined, text: string, origin?: Task | 'here'): void {
    if (typeof origin === 'object') (this.told ??= new WeakSet()).add(origin);
    const doer = subject ?? this.running();
    this.note(
      doer ? text : `somebody ${text}`,
      doer,
      origin === 'here' ? this.here() : origin && this.sites?.get(origin),
    );
  }

  follow(events: Events): void {
    events.witness = (task, state) => this.stepped(task as TaskNode, state);
    events.on('abandoned', (task) => {
      if (!isHousekeeping(task)) this.note(`${label(task)} outlasts its grace and is given up`);
    });
    events.on('restart', (task, { error }) =>
      this.note(error ? `will restart: ${headline(error)}` : 'will restart', task),
    );
    events.witnessLetter = ({ actor, method }) => this.note(`${actor}.${method} is a dead letter`);
    events.on('retry', (task, { error, attempt }) => {
      this.note(`${label(task)} fails attempt ${attempt} and will retry: ${headline(error)}`);
    });
  }

  note(text: string, subject?: Task, site?: Error, depth = 1): void {
    if (this.isClosed) return;
    const line = { time: this.clock.now(), subject, text, site, depth };
    this.log?.(format(line));
    if (this.lines.push(line) === 3 * KEPT) this.omitted += this.lines.splice(KEPT, KEPT).length;
  }

  toString(): string {
    const lines = this.lines.map(format);
    if (this.omitted > 0) lines.splice(KEPT, 0, `${''.padStart(13)}… ${this.omitted} more lines …`);
    return lines.join('\n');
  }

  stepped(task: TaskNode, state: TaskState): void {
    const kind = task.constructor;
    const wait = kind === YieldTask ? WAIT_DEEDS.yield : kind === SleepTask ? WAIT_DEEDS.sleep : undefined;
    const text = wait ? wait[state] : deed(task, state);
    if (text === undefined || (state === 'completed' && this.told?.has(task))) return;
    // A wait is told as what its owner does.
    const subject = wait ? task.owner.task : task;
    if (state !== 'faulted' && isHousekeeping(subject)) return;
    // A task that is settled by hand has no line for its start.
    const isFirst = this.sites && (state === 'running' || (state === 'completed' && !wait && !(task instanceof Work)));
    this.note(subject ? text : `${label(subject)} ${text}`, subject, isFirst ? this.sites?.get(task) : undefined);
  }
}

function format({ time, subject, text, site, depth }: Line): string {
  return `${String(Math.round(time * 1000) / 1000).padStart(8)} ms  ${subject ? `${label(subject)} ` : ''}${text}${at(site, depth)}`;
}
