import type { TaskNode } from './task-node.js';

/** Hears of a task's end, once, after its listeners and before its owner. It must not throw. */
export interface Watcher {
  taskEnded(task: TaskNode): void;
}

/** Settles a promise as the task ended. */
export class PromiseWatcher implements Watcher {
  private static made: PromiseWatcher | undefined;

  private constructor(
    private readonly resolve: (value: never) => void,
    private readonly reject: (error: unknown) => void,
  ) {}

  /** For `new Promise`, with `take` right after. That spares every await a closure. */
  static executor(resolve: (value: never) => void, reject: (error: unknown) => void): void {
    PromiseWatcher.made = new PromiseWatcher(resolve, reject);
  }

  static take(): PromiseWatcher {
    const made = PromiseWatcher.made;
    PromiseWatcher.made = undefined;
    return made as PromiseWatcher;
  }

  taskEnded(task: TaskNode): void {
    if (task.state === 'completed') this.resolve(task.outcome as never);
    else this.reject(task.outcome);
  }
}

/** Resolves with whether the task ended in time, and leaves nothing behind either way. */
export function waitFor(task: TaskNode, timeout: number): Promise<boolean> {
  return new Promise((resolve) => {
    const giveUp = (): void => {
      task.unwatch(watcher);
      resolve(false);
    };
    const deadline = timeout === Infinity || task.isDone ? undefined : task.owner.runtime.clock.after(timeout, giveUp);
    const watcher: Watcher = {
      taskEnded() {
        deadline?.cancel();
        resolve(true);
      },
    };
    task.watch(watcher);
  });
}
