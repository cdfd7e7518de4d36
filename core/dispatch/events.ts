import { inspect } from 'node:util';
import type { Scheduler } from '../ports.js';
import { isError } from '../realm.js';
import { messageOf } from '../task/errors.js';
import { Flag } from '../task/flags.js';
import { Listeners } from '../task/listeners.js';
import { type FinalState, type Phase, STATES, type TaskState } from '../task/machine.js';
import type { Task } from '../task/task.js';
import { warnOnce } from '../warning.js';

export type TaskListeners = Listeners<{ state: [TaskState]; progress: [unknown]; phase: [Phase] }>;

type FlaggedTask = Task & { readonly flags: number };

/** A message that was told to an actor, and that it has not handled. */
export interface DeadLetter {
  /** The actor's name. */
  readonly actor: string;
  readonly method: string;
  readonly args: readonly unknown[];
  /** Why not. */
  readonly error: unknown;
}

/** What a dispatcher tells its listeners, with each listener's arguments. */
export interface DispatcherEvents {
  /** A task has entered a state. */
  state: [task: Task, state: 'running' | FinalState];
  /** A fault that nobody observed, or an error that a listener threw. With no listener, it is a warning. */
  unhandledFault: [error: unknown, task: Task | undefined];
  /** An attempt faulted, and the next starts after `delay`. */
  retry: [task: Task, details: { error: unknown; attempt: number; delay: number }];
  /** A body outlasted its grace and was given up. With no listener, the first that was not killed is a warning. */
  abandoned: [task: Task];
  /** With no listener, the first of each kind is a warning. */
  deadLetter: [letter: DeadLetter];
  /** A supervised child has ended, by `error` if it faulted, and starts again after `delay`. */
  restart: [task: Task, details: { error: unknown; delay: number }];
  threadStart: [threadId: number];
  /** A thread is gone. `error` is set if it crashed. */
  threadExit: [threadId: number, error: Error | undefined];
}

export const EVENT_NAMES: readonly (keyof DispatcherEvents)[] = [
  'state',
  'unhandledFault',
  'retry',
  'abandoned',
  'deadLetter',
  'restart',
  'threadStart',
  'threadExit',
];

function warn(error: unknown, task: Task | undefined): void {
  const origin = task ? `task "${task.name}"` : 'a listener';
  const advice = "Await the task, or listen for the dispatcher's 'unhandledFault'.";
  process.stderr.write(`Callboard warning: unhandled fault in ${origin}. ${advice}\n${inspect(error)}\n`);
}

/** Everything that one dispatcher and its tasks tell the outside, in one order. */
export class Events {
  /** Takes an `unhandledFault` that nobody listens for. */
  unheard: (error: unknown, task: Task | undefined) => void = warn;
  /** A simulation's way to hear of each change of state, ahead of the listeners and at less cost than one. */
  witness: ((task: Task, state: TaskState) => void) | undefined = undefined;
  /** And of each dead letter. Unlike a listener, it does not silence the warning for a durable actor's. */
  witnessLetter: ((letter: DeadLetter) => void) | undefined = undefined;
  /** How many tasks are in each of `STATES`. */
  private readonly counts = new Float64Array(STATES.length);
  private readonly listeners = new Listeners<DispatcherEvents>((error, event) => {
    if (event === 'unhandledFault') this.unheard(error, undefined);
    else this.report(error, undefined);
  });
  /** The kinds of event that have been warned of. Names may be made at run time, so they cannot tell warnings apart. */
  private warned: Set<string> | undefined = undefined;
  private wantsStates = false;
  private backlog: (() => void)[] | undefined = undefined;
  private suspects: [task: FlaggedTask, excuses: number][] = [];

  constructor(private readonly scheduler: Scheduler) {}

  on<E extends keyof DispatcherEvents>(event: E, listener: (...values: DispatcherEvents[E]) => unknown): () => void {
    const remove = this.listeners.on(event, listener);
    this.wantsStates = this.listeners.has('state');
    return () => {
      remove();
      this.wantsStates = this.listeners.has('state');
    };
  }

  /** Returns whether anybody listens. */
  emit<E extends keyof DispatcherEvents>(event: E, ...values: DispatcherEvents[E]): boolean {
    if (!this.listeners.has(event)) return false;
    this.inOrder(() => this.listeners.emit(event, ...values));
    return true;
  }

  /** Raises `deadLetter`. `isKnown` if the user has asked for the loss, or hears of it in another way. */
  deadLetter(letter: DeadLetter, isKnown: boolean): void {
    this.witnessLetter?.(letter);
    if (this.emit('deadLetter', letter) || isKnown || this.witnessLetter) return;
    const { actor, method, error } = letter;
    if (!this.isFirst(isError(error) ? error.name : 'deadLetter')) return;
    warnOnce(
      `The message "${method}" to "${actor}" was not handled: ${messageOf(error)} ` +
        "Use ask, await ref.stop() before its scope ends, or listen for the dispatcher's 'deadLetter'.",
    );
  }

  /** Raises `abandoned`. */
  abandoned(task: FlaggedTask): void {
    this.warnOfAbandoning(task);
    this.emit('abandoned', task);
  }

  warnOfAbandoning(task: FlaggedTask): void {
    if (task.flags & Flag.Killed || this.listeners.has('abandoned') || !this.isFirst('abandoned')) return;
    warnOnce(
      `"${task.name}" did not stop within its grace and was given up, so its clean-up may be late or never run. ` +
        "Make it heed ctx.signal or ctx.throwIfCancelled(), raise \"grace\", or listen for the dispatcher's 'abandoned'.",
    );
  }

  count(state: TaskState): number {
    return this.counts[STATES.indexOf(state)] as number;
  }

  created(phase: Phase): void {
    (this.counts[phase.index] as number)++;
  }

  stepped(task: Task, own: TaskListeners | undefined, from: Phase, to: Phase): void {
    (this.counts[from.index] as number)--;
    (this.counts[to.index] as number)++;
    if (this.witness && to.state !== from.state) this.witness(task, to.state);
    if (own || this.wantsStates) this.tell(task, own, from, to);
  }

  /** Runs `emit` now or, inside a listener, after it: every listener then hears the same order. */
  inOrder(emit: () => void): void {
    if (this.backlog) {
      this.backlog.push(emit);
      return;
    }
    this.backlog = [emit];
    try {
      for (const next of this.backlog) next();
    } finally {
      this.backlog = undefined;
    }
  }

  /** For an error that has no other place to go. */
  report(error: unknown, task: Task | undefined): void {
    if (!this.emit('unhandledFault', error, task)) this.unheard(error, task);
  }

  /** Reports a task's fault after one turn, unless it has one of the `excuses` flags by then. */
  reportUnlessObserved(task: FlaggedTask, excuses: number): void {
    if (this.suspects.push([task, excuses]) === 1) this.scheduler.turn(() => this.reportSuspects());
  }

  reportSuspects(): void {
    const { suspects } = this;
    this.suspects = [];
    // Reading `error` observes the fault, so none is reported twice.
    for (const [task, excuses] of suspects) if (!(task.flags & excuses)) this.report(task.error, task);
  }

  private isFirst(kind: string): boolean {
    this.warned ??= new Set();
    return this.warned.size < this.warned.add(kind).size;
  }

  private tell(task: Task, own: TaskListeners | undefined, from: Phase, to: Phase): void {
    this.inOrder(() => {
      if (to.state !== from.state) {
        own?.emit('state', to.state);
        this.listeners.emit('state', task, to.state as FinalState);
      }
      own?.emit('phase', to);
    });
  }
}
