import {
  checkFunction,
  createTaskSource,
  Flag,
  mustBe,
  type Scope,
  scopeNode,
  type Task,
  type TaskContext,
  TaskNode,
} from '../../core/index.js';

/** Lets operations run side by side, and calls back for them in the order in which they were added. */
export interface Sequencer {
  /** Runs `callback` once `operation` has ended, however it did, and every earlier callback has too. */
  add<T, U>(operation: Task<T>, callback: (done: Task<T>, ctx: TaskContext) => U | PromiseLike<U>): Task<U>;
}

/** Makes a sequencer. The callbacks are tasks of `scope`. */
export function createSequencer(scope: Scope): Sequencer {
  scopeNode(scope);
  const lane = Symbol('sequencer');
  return {
    add(operation, callback) {
      if (!(operation instanceof TaskNode)) {
        throw new TypeError(mustBe('operation', 'a task (scope.run turns a promise into one)', operation));
      }
      checkFunction(callback, 'callback');
      const inTurn = async (ctx: TaskContext): Promise<Awaited<ReturnType<typeof callback>>> => {
        // Through a source, which a cancel ends without touching the operation.
        const { task, complete } = createTaskSource(ctx, { name: `the end of ${operation.name}` });
        operation.watch({ taskEnded: () => complete() });
        await task;
        operation.mark(Flag.Observed);
        return await callback(operation, ctx);
      };
      const sequel = scope.run(inTurn, { lane, name: callback.name || 'callback' }) as TaskNode<never>;
      // A fault waits for its callback. If that never runs, the operation's owner answers for it after all.
      operation.mark(Flag.Claimed);
      sequel.watch({ taskEnded: () => operation.unclaim() });
      return sequel;
    },
  };
}
