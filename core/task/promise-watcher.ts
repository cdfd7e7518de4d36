import type { Task } from './task.js';

const sourceOf = Function.prototype.toString;
const RESOLVER_SOURCE = sourceOf.call(Function.prototype);

/** Whether a function is one of those with which the engine settles a promise. Only they are native and nameless. */
export function isResolver(callback: unknown): callback is (value: unknown) => void {
  return typeof callback === 'function' && sourceOf.call(callback) === RESOLVER_SOURCE && callback.name === '';
}

/**
 * Settles a promise as the task ended. `await` and `Promise.all` call `then` with a promise's own
 * resolvers and drop what it returns, so they get this back, and no further promise is made.
 */
export class PromiseWatcher {
  constructor(
    private readonly resolve: (value: never) => void,
    private readonly reject: (error: unknown) => void,
    private readonly task: Task,
  ) {}

  // biome-ignore lint/suspicious/noThenProperty: it stands in for the promise that `then` would have returned
  then(...callbacks: Parameters<Promise<void>['then']>): Promise<unknown> {
    return this.task
      .wait()
      .then(() => {})
      .then(...callbacks);
  }

  catch(): Promise<unknown> {
    return this.then();
  }

  finally(onEnded?: () => void): Promise<unknown> {
    return this.then().finally(onEnded);
  }

  taskEnded(task: Task & { readonly outcome: unknown }): void {
    if (task.state === 'completed') this.resolve(task.outcome as never);
    else this.reject(task.outcome);
  }
}
