import { Listeners, type TaskNode } from '../../core/index.js';

/** Wraps a callback of the user's: it keeps its async context, and what it throws is reported. */
export function guarded(task: TaskNode, callback: () => unknown): () => void {
  const listeners = new Listeners<{ end: [] }>((error) => task.owner.runtime.events.report(error, task));
  listeners.on('end', callback);
  return () => void listeners.emit('end');
}

/** Calls back when the task ends, ahead of its awaiters. If it has ended already, after a turn. */
export function afterEnd(task: TaskNode, callback: () => unknown): void {
  const taskEnded = guarded(task, callback);
  if (task.isDone) task.owner.runtime.scheduler.turn(taskEnded);
  else task.watch({ taskEnded });
}
