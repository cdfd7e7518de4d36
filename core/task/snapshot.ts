import type { Phase } from './machine.js';
import type { TaskObserver, TaskSnapshot } from './task.js';

/** The machine's snapshot of that phase, with the task's outcome filled in. */
export function snapshotOf<T>(phase: Phase, outcome: unknown): TaskSnapshot<T> {
  const ending = phase.state === 'completed' ? { output: outcome } : { status: 'error', error: outcome };
  return (phase.isDone ? { ...phase.snapshot(), ...ending } : phase.snapshot()) as unknown as TaskSnapshot<T>;
}

/** Tells an observer of the end, if the snapshot shows one. */
export function tellEnd<T>(observer: TaskObserver<T>, snapshot: TaskSnapshot<T>): void {
  if (snapshot.status === 'done') observer.complete?.();
  else if (snapshot.status === 'error') observer.error?.(snapshot.error);
}
