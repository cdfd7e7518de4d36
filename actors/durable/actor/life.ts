import { check, type DispatchOptions, type Job, mustBe, type Task, type TaskContext } from '../../../core/index.js';
import { findMethod, unknownMethod } from '../../actor/methods.js';
import { encode } from '../../encoding/values.js';
import { Address, callerOf } from '../engine/address.js';
import type { Host } from '../engine/claim.js';
import { checkId, checkName, checkType, readWorkflow, type Workflow } from '../engine/definition.js';
import { newRun, RUN_OPTION_CHECKS, type RunOptions } from '../engine/new-run.js';
import type { DurableActorContext } from './actor-context.js';
import type { Behaviour } from './behaviour.js';
import type { Effects } from './effects.js';

/** One message, while its handler runs. */
export interface Turn {
  readonly key: string;
  readonly effects: Effects;
  readonly scope: TaskContext;
}

const checkDelay = check.number('a finite time in milliseconds, 0 or more', (ms) => ms >= 0 && ms < Infinity);

/** An actor's state in memory, with the methods that the factory has made for it. A handler that fails spoils it. */
export class Life {
  turn: Turn | undefined = undefined;
  private methods: object | undefined = undefined;

  constructor(
    readonly state: object,
    private readonly self: Address,
    private readonly host: Host,
  ) {}

  async open(): Promise<void> {
    const { name, factory } = this.self.actor as Behaviour;
    const methods = await factory(this.state, this.context());
    if (typeof methods !== 'object' || methods === null)
      throw new TypeError(mustBe(`the result of ${name}'s factory`, 'an object of methods', methods));
    this.methods = methods;
  }

  has(method: string): boolean {
    return !!findMethod(this.methods as object, method);
  }

  call(method: string, args: unknown[]): unknown {
    const methods = this.methods as object;
    const handler = findMethod(methods, method);
    if (!handler) throw unknownMethod(this.self.actor.name, methods, method);
    return Reflect.apply(handler, methods, args);
  }

  private turnFor(what: string): Turn {
    if (this.turn && this.methods) return this.turn;
    throw new TypeError(
      `ctx.${what} of "${this.self.actor.name}" was used outside a handler, where nothing would be stored. Use it in a method, and await all that the method starts.`,
    );
  }

  private context(): DurableActorContext {
    const { self, host } = this;
    const turnFor = this.turnFor.bind(this);
    const postOf = (to: Address, method: string, args: unknown[]): ReturnType<Address['post']> =>
      to.post('message', { method, key: host.token() }, to.encode(method, args, host.maxValueSize));
    return {
      key: self.key,
      now: () => host.now(),
      get signal() {
        return turnFor('signal').scope.signal;
      },
      get idempotencyKey() {
        return turnFor('idempotencyKey').key;
      },
      dispatch: <I, O>(job: Job<I, O>, input: I, options?: DispatchOptions): Task<O> =>
        turnFor('dispatch').scope.dispatch(job, input, options),
      actor(actor: unknown, key: string) {
        const to = new Address(actor, key);
        host.warnIfUnlisted('actors', to.actor);
        return {
          tell: callerOf<never>((method, args) => void turnFor('actor').effects.posts.push(postOf(to, method, args))),
          get ask(): never {
            throw new TypeError(
              'An actor cannot ask another, since two could wait for each other. Tell it, or start a workflow.',
            );
          },
        };
      },
      start<I>(workflow: Workflow<I>, input: I, options?: RunOptions): string {
        const { effects } = turnFor('start');
        check.options(options, RUN_OPTION_CHECKS);
        const definition = readWorkflow(workflow);
        host.warnIfUnlisted('workflows', definition);
        const run = newRun(host, definition, input, options);
        effects.creates.push(run);
        return run.id;
      },
      send(to, type, payload) {
        const { effects } = turnFor('send');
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
        this.turn?.effects.unfinishedTimers.add(name);
        return callerOf((method, args) => {
          const { effects } = turnFor('setTimer');
          if (!this.has(method)) throw unknownMethod(self.actor.name, this.methods as object, method);
          const { type, payload } = postOf(self, method, args);
          effects.setTimer({ name, at: host.now() + ms, type, payload }, self.actor.name, host.maxValueSize);
        });
      },
      clearTimer(name) {
        checkName(name, 'name');
        turnFor('clearTimer').effects.clearTimer(name);
      },
      delete() {
        Object.assign(turnFor('delete').effects, { isDeleted: true, timers: [] });
      },
    };
  }
}
