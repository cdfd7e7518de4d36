import type { Task, TaskContext } from 'callboard';

/** A place in the history's one order. What it marks happened between `floor` and `time`, which are equal in simulation. */
export interface Moment {
  tick: number;
  time?: number;
  floor?: number;
}

/** One try of a task's body. What a job's thread wrote has ticks, but no times. */
export class Attempt {
  ctx?: TaskContext;
  children: Life[] = [];
  /** How often the body was entered. */
  runs = 0;
  began?: Moment;
  /** When its `ctx.signal` aborted. */
  stopped?: Moment;
  abandoned?: Moment;
  /** When the body left its last `finally`, and how. `unwound` is a throw of a cancellation. */
  left?: Moment;
  ending?: 'returned' | 'threw' | 'unwound' | 'exited';
  thrown?: unknown;
  /** When the dispatcher retried it or ended its task, and with what error. */
  closed?: Moment;
  error?: Error & { code?: string };
  retried = false;
  sent = 0;
  progress: (Moment & { count: number })[] = [];
  deeds: (Moment & { deed: string })[] = [];

  constructor(readonly life: Life) {}

  get timedOut() {
    // An error that came up from a child names that child.
    return this.error?.code === 'ERR_TIMEOUT' && this.error.message.includes(`"${this.life.name}"`);
  }

  get crashed() {
    const error = this.timedOut ? this.error.cause : this.error;
    return this.life.op === 'job' && error?.code === 'ERR_THREAD_CRASHED';
  }

  /** A local body's timeout did not begin to count before this. Listeners hear of the first attempt ahead of its body. */
  get earliestStart() {
    return (this === this.life.attempts[0] ? this.life.heard[0] : this.began).floor;
  }
}

/** All that happened to one task. */
export class Life {
  task: Task;
  /** Just before and just after the call that made it. */
  called: Moment;
  made: Moment;
  /** As the dispatcher's listener heard them. */
  states: (Moment & { state: string })[] = [];
  /** As the task's own listeners heard them. */
  heard: (Moment & { state: string; listener: 'first' | 'last' })[] = [];
  /** When `cancelRequested` became true. */
  asked?: Moment;
  /** When somebody who waited for it resumed. */
  resumed?: Moment;
  antecedent?: Life;
  attempts: Attempt[] = [];
  readonly op: 'run' | 'job' | 'continue' | 'sleep' | 'yield';
  readonly name: string;

  constructor(
    index: number,
    readonly step,
    readonly options,
    /** Undefined at the root. */
    readonly parent: Attempt | undefined,
  ) {
    this.op = step.op;
    this.name = `${step.op}${index}`;
  }

  get isLocal() {
    return this.op === 'run' || this.op === 'continue';
  }

  get state() {
    return this.task.state;
  }

  /** Unlike `task.error`, this does not observe the fault. */
  get error() {
    return this.task.getSnapshot().error;
  }

  get started() {
    return this.states.find(({ state }) => state === 'running');
  }

  get ended() {
    return this.states.find(({ state }) => state !== 'running');
  }

  /** What follows a daemon, at any remove, joins its scope only when its turn comes. */
  get followsDaemon(): boolean {
    return !!this.antecedent && (!!this.antecedent.options.daemon || this.antecedent.followsDaemon);
  }

  get ancestors(): Life[] {
    return this.parent ? [this.parent.life, ...this.parent.life.ancestors] : [];
  }

  attempt(number: number) {
    while (this.attempts.length < number) this.attempts.push(new Attempt(this));
    return this.attempts[number - 1];
  }

  get currentAttempt() {
    return this.attempt(this.attempts.filter(({ retried }) => retried).length + 1);
  }
}

/** What one run of a program did. */
export class History {
  lives: Life[] = [];
  /** The program's own cancels and kills. An abort of the shared signal is one for each task that has it. */
  requests: { life: Life; kill: boolean; state: string; before: Moment; after: Moment }[] = [];
  reports: { error: Error; task: Task }[] = [];
  listenerErrors: Error[] = [];
  listeners: WeakRef<object>[] = [];
  crashes = 0;
  /** What was still held once every task had ended. */
  leftovers: Record<string, number>;

  constructor(
    readonly program,
    readonly real: boolean,
  ) {}

  get attempts() {
    return this.lives.flatMap((life) => life.attempts);
  }

  get jobs() {
    return this.lives.filter(({ op }) => op === 'job');
  }

  /** Whether jobs take just the time that they sleep, and their reports none. */
  get punctual() {
    return !this.real && !this.program.slowJobs && !this.program.crashes;
  }
}

/** Whether `a` happened, and `b` later or never. */
export const before = (a?: Moment, b?: Moment) => a !== undefined && (b === undefined || a.tick < b.tick);

/** Whether `error` is `fault`, or holds it at any depth. */
export function carries(error, fault): boolean {
  if (!error) return false;
  return error === fault || [error.cause, ...(error.errors ?? [])].some((inner) => carries(inner, fault));
}

/** Every two items, the earlier first. */
export const pairs = <T>(items: T[]) => items.flatMap((a, i) => items.slice(i + 1).map((b) => [a, b]));
