import { types } from 'node:util';
import {
  check,
  type DispatchOptions,
  isThenable,
  type Job,
  mustBe,
  type Task,
  type TaskContext,
  warnOnce,
} from '../../../core/index.js';
import { findMethod, unknownMethod } from '../../actor/methods.js';
import { encode } from '../../encoding/values.js';
import { Address, callerOf } from '../engine/address.js';
import type { Host } from '../engine/claim.js';
import { checkId, checkName, checkType, readWorkflow, type Workflow } from '../engine/definition.js';
import { newRun, RUN_OPTION_CHECKS, type RunOptions } from '../engine/new-run.js';
import type { DurableActorContext } from './actor-context.js';
import type { Behaviour } from './behaviour.js';
import type { Effects } from './effects.js';
import { watchFields } from './lost-fields.js';

const checkDelay = check.number('a finite time in milliseconds, 0 or more', (ms) => ms >= 0 && ms < Infinity);

/** Some 32 years. A delay between this and twice the present is surely a time since 1970. */
const DECADES = 1e12;

let calling: string | undefined;
/** Whether a handler of that actor is on the stack. After its first `await`, it is not. */
export const isCalling = (id: string): boolean => calling === id;

const SCOPE = Symbol('scope');
type Scoped = { readonly [SCOPE]: TaskContext };

/** A signal is made only when asked for. The getter is shared, since V8 is slow to make an object with one of its own. */
const SIGNAL = {
  enumerable: true,
  get(this: Scoped): AbortSignal {
    return this[SCOPE].signal;
  },
};

/**
 * One message's own state, `ctx` and methods. Work that a handler leaves running still holds them, and cannot be told from
 * a later handler's, so no later handler is given the same ones.
 */
export class Turn {
  private methods: object | undefined = undefined;
  /** The method that has been called. */
  private method: string | undefined = undefined;
  private hasEnded = false;

  constructor(
    readonly state: object,
    private readonly key: string,
    private readonly effects: Effects,
    private readonly scope: TaskContext,
    private readonly self: Address,
    private readonly host: Host,
  ) {}

  /** Gives a promise only if the factory does. */
  open(): Promise<void> | undefined {
    const { name, factory } = this.self.actor as Behaviour;
    const methods = factory(this.state, this.context());
    if (!isThenable(methods)) return void this.adopt(methods);
    if (Object.getPrototypeOf(methods) === Object.prototype)
      throw new TypeError(`"${name}" has a method named "then", which makes its methods seem a promise. Rename it.`);
    return Promise.resolve(methods).then((made) => this.adopt(made));
  }

  private adopt(methods: unknown): void {
    if (typeof methods !== 'object' || methods === null)
      throw new TypeError(mustBe(`the result of ${this.self.actor.name}'s factory`, 'an object of methods', methods));
    this.methods = methods;
  }

  has(method: string): boolean {
    return !!findMethod(this.methods as object, method);
  }

  call(method: string, args: unknown[]): unknown {
    const methods = this.methods as object;
    const handler = findMethod(methods, method);
    if (!handler) throw unknownMethod(this.self.actor.name, methods, method);
    if (types.isGeneratorFunction(handler))
      throw new TypeError(
        `"${this.self.actor.name}.${method}" is a generator, whose body would never run. Make it a plain or an async method.`,
      );
    this.method = method;
    calling = this.self.id;
    try {
      return Reflect.apply(handler, methods, args);
    } finally {
      calling = undefined;
    }
  }

  /** Gives the check to make once that method has ended. There is none if the state is its own methods. */
  watchFields(method: string): (() => void) | undefined {
    const methods = this.methods as object;
    return methods === this.state ? undefined : watchFields(`${this.self.actor.name}.${method}`, methods);
  }

  end(): void {
    this.hasEnded = true;
  }

  private mustBeHandling(what: string): void {
    const { name } = this.self.actor;
    if (this.method === undefined)
      throw new TypeError(
        `ctx.${what} of "${name}" was used outside a handler. Use it in a method, not in the factory.`,
      );
    if (this.hasEnded)
      throw new TypeError(
        `ctx.${what} was used after the handler "${name}.${this.method}" had ended, when nothing more is stored. Await all that the method starts, or set a timer.`,
      );
  }

  private context(): DurableActorContext {
    const { key, effects, scope, self, host } = this;
    const mustBeHandling = this.mustBeHandling.bind(this);
    const postOf = (to: Address, method: string, args: unknown[], trace?: string): ReturnType<Address['post']> =>
      to.post('message', { method, key: host.newKey(), trace }, to.encode(method, args, host.maxValueSize));
    const ctx: Omit<DurableActorContext, 'signal'> & Scoped = {
      [SCOPE]: scope,
      key: self.key,
      idempotencyKey: key,
      now: () => host.now(),
      dispatch<I, O>(job: Job<I, O>, input: I, options?: DispatchOptions): Task<O> {
        mustBeHandling('dispatch');
        return scope.dispatch(job, input, options);
      },
      actor(actor: unknown, key: string) {
        const to = new Address(actor, key);
        host.warnIfUnlisted('actors', to.actor);
        return {
          tell: callerOf<never>((method, args) => {
            mustBeHandling('actor');
            effects.posts.push(postOf(to, method, args, host.runtime.telemetry?.activeTrace()));
          }),
          get ask(): never {
            throw new TypeError(
              'An actor cannot ask another, since two could wait for each other. Tell it, or start a workflow.',
            );
          },
        };
      },
      start<I>(workflow: Workflow<I>, input: I, options?: RunOptions): string {
        mustBeHandling('start');
        check.options(options, RUN_OPTION_CHECKS);
        const definition = readWorkflow(workflow);
        host.warnIfUnlisted('workflows', definition);
        const run = newRun(host, definition, input, options);
        effects.creates.push(run);
        return run.id;
      },
      send(to, type, payload) {
        mustBeHandling('send');
        checkId(to, 'runId');
        checkType(type);
        effects.sends.push({
          to,
          kind: 'message',
          type,
          payload: encode(payload, host.maxValueSize, `The message "${type}"`),
        });
      },
      setTimer: (name, ms) => {
        checkName(name, 'name');
        checkDelay(ms, 'ms');
        mustBeHandling('setTimer');
        if (ms > DECADES && ms < 2 * host.now())
          warnOnce(
            `A timer of "${self.actor.name}" is set for decades from now. ctx.setTimer takes a delay: for a time, subtract ctx.now().`,
          );
        effects.unfinishedTimers.add(name);
        return callerOf((method, args) => {
          mustBeHandling('setTimer');
          if (!this.has(method)) throw unknownMethod(self.actor.name, this.methods as object, method);
          // With no trace, since a timer that repeats would make one without end.
          const { type, payload } = postOf(self, method, args);
          effects.setTimer({ name, at: host.now() + ms, type, payload }, self.actor.name, host.maxValueSize);
        });
      },
      clearTimer(name) {
        checkName(name, 'name');
        mustBeHandling('clearTimer');
        effects.clearTimer(name);
      },
      delete() {
        mustBeHandling('delete');
        Object.assign(effects, { isDeleted: true, timers: [] });
      },
    };
    return Object.defineProperty(ctx, 'signal', SIGNAL) as typeof ctx & DurableActorContext;
  }
}
