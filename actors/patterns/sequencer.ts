import {
  check,
  Flag,
  mustBe,
  type Scope,
  type ScopeNode,
  SourceTask,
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

/** A wait for an operation's end, which a cancel ends without touching the operation. */
class Vigil extends SourceTask<void> {
  constructor(
    owner: ScopeNode,
    private readonly operation: TaskNode,
  ) {
    super(owner, 'sequencer');
  }

  begin(): this {
    if (this.owner.admit(this)) this.operation.watch(this);
    return this;
  }

  taskEnded(): void {
    this.settle('complete', undefined);
  }

  override obstacle(label: (task: TaskNode) => string): string {
    return `waits for ${label(this.operation)}`;
  }

  protected override release(): void {
    this.operation.unwatch(this);
  }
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
      check.callable(callback, 'callback');
      const inTurn = async (ctx: TaskContext): Promise<Awaited<ReturnType<typeof callback>>> => {
        await new Vigil(scopeNode(ctx), operation).begin();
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
