import type { Task } from './task.js';

export type Resolver = (value: unknown) => void;
type EndedTask = Task & { readonly outcome: unknown };

const sourceOf = Function.prototype.toString;
const RESOLVER_SOURCE = sourceOf.call(Function.prototype);

/** Whether a function is one of those with which the engine settles a promise. Only they are native and nameless. */
export function isResolver(callback: unknown): callback is Resolver {
  return typeof callback === 'function' && sourceOf.call(callback) === RESOLVER_SOURCE && callback.name === '';
}

/** Settles a promise as the task ended. */
export function settle(task: EndedTask, resolve: Resolver, reject: Resolver): void {
  if (task.state === 'completed') resolve(task.outcome);
  else reject(task.outcome);
}

export class PromiseWatcher {
  constructor(
    private readonly resolve: Resolver,
    private readonly reject: Resolver,
  ) {}

  taskEnded(task: EndedTask): void {
    settle(task, this.resolve, this.reject);
  }
}

/**
 * `await` and `Promise.all` call `then` with a promise's own resolvers and drop what it returns, so
 * they get this back, and no further promise is made.
 */
export class PromiseStandIn {
  constructor(private readonly task: Task) {}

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
}
