import { cancellationFor } from './errors.js';

interface Cancellable {
  cancel(reason: unknown): void;
}

// However many tasks share a signal, it has one listener, and none once they have all ended.
const linked = new WeakMap<AbortSignal, Set<Cancellable>>();

const listener = {
  handleEvent(event: Event): void {
    const signal = event.target as AbortSignal;
    const cancellation = cancellationFor(signal.reason);
    for (const task of [...(linked.get(signal) ?? [])]) task.cancel(cancellation);
  },
};

/** Cancels `task` when `signal` aborts. */
export function linkSignal(signal: AbortSignal, task: Cancellable): void {
  const tasks = linked.get(signal);
  if (tasks) {
    tasks.add(task);
    return;
  }
  linked.set(signal, new Set([task]));
  signal.addEventListener('abort', listener);
}

export function unlinkSignal(signal: AbortSignal, task: Cancellable): void {
  const tasks = linked.get(signal);
  if (!tasks?.delete(task) || tasks.size > 0) return;
  linked.delete(signal);
  signal.removeEventListener('abort', listener);
}
