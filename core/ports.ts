import type { Scope, Task } from './task/task.js';
import type { JobDefinition, LoadedJob } from './threads/job.js';
import type { ThreadPort } from './threads/thread.js';
import type { Clock, Deadline } from './time/clock.js';

/** Decides when deferred work gets the event loop. */
export interface Scheduler {
  /** Calls back before the event loop moves on, in call order. */
  soon(callback: () => void): void;
  /** Calls back once every promise reaction that is due has run, before the event loop moves on. */
  drained(callback: () => void): void;
  /** Calls back once other work has had the event loop. `waiter` is who resumes, if anyone does. */
  turn(callback: () => void, waiter?: Task): void;
}

/** Tells the story of a run in detail. Only a run whose trace somebody will read has one. */
export interface Narrator {
  /** Notes where in the user's code a task is being made. */
  created(task: Task): void;
  /**
   * Adds a line of what `subject` does. It shows where `origin` was made, or with `'here'`, where the user's code is now.
   * An origin gets no line of its own when it completes.
   */
  tell(subject: Task | undefined, text: string, origin?: Task | 'here'): void;
  /** Adds a line that is about no task. */
  note(text: string): void;
  /** Where a task was made, to end a line with. It is empty if that is not known. */
  placeOf(task: Task): string;
}

/** Code that must do the same when it runs again, and so may use no clock, randomness or timer of Node's. */
export interface ReplayedCode {
  /** Opens the error's first sentence. */
  readonly name: string;
  readonly advice: string;
  isRunning(): boolean;
}

/** The narrator of the step that is running, for code that has no scope to ask. */
export const narration: { current: Narrator | undefined } = { current: undefined };

/** What only a simulation asks and is told. No other dispatcher pays for it. */
export interface Probe {
  readonly narrator: Narrator | undefined;
  /** The time since 1970 at which the clock reads 0. */
  readonly epoch: number;
  /** Loads the jobs of `fromModule`. One that is needed is there by the time that a thread claims its next job. */
  readonly imports: { need(job: JobDefinition): void; get(job: JobDefinition): LoadedJob | Error };
  /** Like the scheduler's `turn`, for what stands for I/O that began at `since`, and may take as long as `latency`. */
  afterLatency(callback: () => void, since: number): void;
  /** This deadline ends a timeout, so a search in which it never passes has not tried something. */
  timed(deadline: Deadline, name: string, ms: number): void;
  /** The same for a sleep, which may stand for a timeout. */
  slept(deadline: Deadline, owner: Scope, ms: number): void;
  /** The same for any other timeout, whose title opens a sentence. Returns a function to call if it passes. */
  timeout(title: string, ms?: number): (() => void) | undefined;
  /** The code that runs from here on, and all that it goes on to await, is this task's. */
  entered(task: Task, doing?: string): void;
  /** Offers something for the simulation to crash. Returns a function that withdraws it. */
  crashable(name: string, crash: () => void): () => void;
  /** Asks the schedule whether something that is allowed at any time happens now. The calm answer is no. */
  happens(what: string): boolean;
  /** A thread has made a root for tasks of its own. */
  opened(root: Scope): void;
  /** The code that is running has begun to wait for this task. */
  awaited(task: Task): void;
  /** The same for something that is no task. Returns a function that ends the wait. */
  waitsFor(what: string): () => void;
  /** Offers lines for the report of a run that is stuck. */
  explains(describe: () => string[]): void;
  /** With `globals`, fails the run if this code breaks its rule. Returns a function that ends the watch. */
  watches(code: ReplayedCode): () => void;
}

/** All that a dispatcher knows of the outside world. */
export interface Ports {
  readonly clock: Clock;
  readonly scheduler: Scheduler;
  readonly threads: ThreadPort;
  /** Present in a simulation, and only there. */
  readonly probe?: Probe;
  /** A number from 0 up to, but not including, 1. */
  random(): number;
}
