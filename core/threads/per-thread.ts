import { AsyncLocalStorage } from 'node:async_hooks';
import * as check from '../check.js';

interface Resource {
  open(threadData: unknown): unknown;
  close: ((value: unknown) => unknown) | undefined;
}

/** What `perThread` has opened on one thread. */
export class Resources {
  private readonly values = new Map<Resource, Promise<unknown>>();
  /** In the order in which they finished opening, so that one is closed before those that it used to open. */
  private readonly cleanUps: (() => unknown)[] = [];

  constructor(
    readonly threadData: unknown,
    private readonly onOpen: () => void,
  ) {}

  get(resource: Resource): Promise<unknown> {
    let value = this.values.get(resource);
    if (!value) {
      this.onOpen();
      this.values.set(resource, (value = this.open(resource)));
    }
    return value;
  }

  async close(report: (error: unknown) => void): Promise<void> {
    for (;;) {
      await Promise.allSettled(this.values.values());
      const cleanUp = this.cleanUps.pop();
      if (!cleanUp) return;
      await (async () => cleanUp())().catch(report);
    }
  }

  private async open(resource: Resource): Promise<unknown> {
    const opening = (async () => resource.open(this.threadData))();
    try {
      const value = await opening;
      this.cleanUps.push(() => resource.close?.(value));
      return value;
    } catch (error) {
      this.values.delete(resource);
      throw error;
    }
  }
}

// A thread may load another copy of this package.
const OWN = Symbol.for('callboard.resources');
const shared = globalThis as { [OWN]?: Resources };

export function adoptResources(resources: Resources): void {
  shared[OWN] = resources;
}

/** Simulated threads share their modules, so there the async context says which one is running. */
export const simulatedResources = { storage: new AsyncLocalStorage<Resources>(), isNeeded: false };

/**
 * Describes something that each thread opens once, on first use, and closes when it retires. A job or an actor on a
 * thread gets it by awaiting the function that this returns.
 */
export function perThread<T, Data = Record<string, never>>(
  open: (threadData: Data) => T | PromiseLike<T>,
  close?: (value: T) => unknown,
): () => Promise<T> {
  check.callable(open, 'open');
  if (close !== undefined) check.callable(close, 'close');
  simulatedResources.isNeeded = true;
  const resource = { open, close } as Resource;
  return () => {
    const resources = simulatedResources.storage.getStore() ?? shared[OWN];
    if (resources) return resources.get(resource) as Promise<T>;
    const problem = 'What perThread opens belongs to a thread of a dispatcher, and this is none.';
    return Promise.reject(new TypeError(`${problem} Use it in a job, or in an actor that has the option "thread".`));
  };
}
