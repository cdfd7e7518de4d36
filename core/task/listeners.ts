import { isPromise } from 'node:util/types';
import type { EventEmitter } from 'eventemitter3';
import { CallerContext } from '../async-context.js';
import * as check from '../check.js';
import { eventemitter3 } from '../libraries.js';

/** Whether `await` would wait for the value. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** Typed events whose listeners keep their async context, and harm nobody if they throw or reject. */
export class Listeners<Events extends Record<keyof Events, unknown[]>> {
  private emitter: EventEmitter<string> | undefined = undefined;

  constructor(private readonly report: (error: unknown, event: keyof Events) => void) {}

  on<E extends keyof Events & string>(event: E, listener: (...values: Events[E]) => unknown): () => void {
    check.callable(listener, 'listener');
    const caller = new CallerContext();
    const report = (error: unknown): void => this.report(error, event);
    const guarded = (...values: Events[E]): void => {
      try {
        const returned = caller.runInAsyncScope(listener, undefined, ...values);
        if (isPromise(returned)) returned.catch(report);
      } catch (error) {
        report(error);
      }
    };
    this.emitter ??= new (eventemitter3().EventEmitter)<string>();
    this.emitter.on(event, guarded as (...values: unknown[]) => void);
    return () => void this.emitter?.off(event, guarded as (...values: unknown[]) => void);
  }

  /** Returns whether anybody listened. */
  emit<E extends keyof Events & string>(event: E, ...values: Events[E]): boolean {
    return this.emitter?.emit(event, ...values) ?? false;
  }

  has(event: keyof Events & string): boolean {
    return !!this.emitter?.listenerCount(event);
  }
}
