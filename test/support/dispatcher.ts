import { createDispatcher } from 'callboard';
import { expect, onTestFinished } from 'vitest';

export const ISOLATIONS = ['thread', 'process'] as const;

/** A dispatcher that closes with the test. An unhandled fault fails the test unless it is taken from `faults`. */
export function open(options = {}) {
  const dispatcher = createDispatcher({ threads: 2, ...options });
  const faults = [];
  dispatcher.on('unhandledFault', (error) => faults.push(error));
  onTestFinished(async () => {
    await dispatcher.close({ cancel: true });
    expect(faults).toEqual([]);
  });
  return Object.assign(dispatcher, { faults });
}

/** Resolves with the arguments of the next event. */
export function next(emitter, event) {
  return new Promise((resolve) => {
    const off = emitter.on(event, (...values) => {
      off();
      resolve(values);
    });
  });
}

/** Resolves once the task is running. */
export async function running(task) {
  if (task.state === 'pending') await next(task, 'state');
}

/** A promise that the test opens by hand. */
export function gate() {
  let open: (value?) => void;
  const promise = new Promise((resolve) => (open = resolve));
  return Object.assign(promise, { open });
}

/** What a promise or task rejects with. */
export function failure(promise) {
  return promise.then(
    (value) => expect.unreachable(`It completed with ${value}.`),
    (error) => error,
  );
}

/** Whether the target has been collected, after a few turns and full collections. */
export async function isCollected(reference) {
  for (let i = 0; i < 5; i++) {
    await new Promise(setImmediate);
    globalThis.gc();
  }
  return reference.deref() === undefined;
}
