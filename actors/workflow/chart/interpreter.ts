// XState's interpreter runs effects as it goes, and its snapshot has no timers. Here each actor's
// logic is swapped, as the actor is made, for one that only notes its effects: a machine's actions
// and delays are collected, and a promise waits to be told how its step ended.

import {
  type Actor,
  type AnyActorLogic,
  type AnyActorRef,
  type AnyActorScope,
  type AnyEventObject,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  createActor,
  type InspectionEvent,
  type Snapshot,
} from 'xstate';
import { hosts } from '../../actor/statechart.js';
import type { StepContext } from '../workflow-context.js';
import { actorAt, noteRefs, type Path, pathsOf } from './actor-tree.js';
import { kindOf, notDurable } from './durability.js';

/** An event for one actor of the tree. */
export interface Stimulus {
  readonly to: Path;
  readonly event: AnyEventObject;
}

/** All that a chart is, as data. */
export interface ChartState {
  readonly snapshot: Snapshot<unknown>;
  readonly timers: (Stimulus & { from: Path; id: string | undefined; at: number })[];
  readonly nextKey: number;
}

export interface Timer {
  readonly from: AnyActorRef;
  readonly to: AnyActorRef;
  readonly id: string | undefined;
  readonly event: AnyEventObject;
  readonly at: number;
}

/** An invoked promise that has not ended. */
export interface Invocation {
  readonly key: number;
  readonly name: string;
  readonly path: Path;
  readonly work: (ctx: StepContext) => unknown;
}

export const STEP_ENDED = 'callboard.step';

export class Interpreter {
  /** When the event in hand is taken to happen. */
  time: number;
  private readonly root: Actor<AnyStateMachine>;
  private timers: Timer[] = [];
  private actions: (() => unknown)[] = [];
  private readonly promises = new WeakMap<AnyActorRef, AnyActorLogic>();
  private nextKey: number;

  constructor(
    private readonly workflow: string,
    machine: AnyStateMachine,
    input: unknown,
    state: ChartState | undefined,
    time: number,
  ) {
    this.time = time;
    this.nextKey = state?.nextKey ?? 0;
    const mendRefs = state && noteRefs(state.snapshot as object);
    const inspect = (event: InspectionEvent): void =>
      void (event.type === '@xstate.actor' && this.adopt(event.actorRef as Actor<AnyActorLogic>));
    this.root = createActor(machine, { id: workflow, input, inspect, ...(state && { snapshot: state.snapshot }) });
    if (this.snapshot.status !== 'error') mendRefs?.(this.root);
    // The driver reads an error from the snapshot. With no listener, XState would throw it from a timer.
    this.root.subscribe({ error() {} });
    this.root.start();
    for (const { from, to, ...timer } of this.snapshot.status === 'active' ? (state?.timers ?? []) : []) {
      this.timers.push({
        ...timer,
        from: actorAt(this.root, from) as AnyActorRef,
        to: actorAt(this.root, to) as AnyActorRef,
      });
    }
  }

  get snapshot(): AnyMachineSnapshot {
    return this.root.getSnapshot();
  }

  /** The earliest timer, and among equals the first that was set. */
  get nextTimer(): Timer | undefined {
    return this.timers.reduce<Timer | undefined>(
      (first, timer) => (first && first.at <= timer.at ? first : timer),
      undefined,
    );
  }

  get invocations(): Invocation[] {
    return [...pathsOf(this.root)].flatMap(([self, path]) => {
      const creator = this.promises.get(self)?.config as ((args: object) => unknown) | undefined;
      const { key, input } = self.getSnapshot();
      const { system } = self;
      const work = (ctx: StepContext): unknown => {
        hosts.set(system, ctx);
        return creator?.({ input, system, self, emit() {}, signal: ctx.signal, idempotencyKey: ctx.idempotencyKey });
      };
      return creator ? { key, name: path.join('/'), path, work } : [];
    });
  }

  /** Forgets a timer, and gives its event. */
  takeTimer(timer: Timer): Stimulus {
    this.timers = this.timers.filter((other) => other !== timer);
    return { to: pathsOf(this.root).get(timer.to) as Path, event: timer.event };
  }

  send({ to, event }: Stimulus): void {
    actorAt(this.root, to)?.send(event);
  }

  /** The actions that transitions have called for since the last time. */
  takeActions(): (() => unknown)[] {
    return this.actions.splice(0);
  }

  /** Drops the timers of actors that have ended, and gives the rest as data. */
  save(): ChartState {
    const paths = pathsOf(this.root);
    this.timers = this.timers.filter(({ from, to }) => paths.has(from) && paths.has(to));
    const timers = this.timers.map((timer) => ({
      ...timer,
      from: paths.get(timer.from) as Path,
      to: paths.get(timer.to) as Path,
    }));
    const inline = [...paths].find(([actor, path]) => path.length > 0 && typeof actor.src !== 'string');
    if (inline) {
      const fix = 'Name its logic in setup({ actors }), and spawn it by that name.';
      throw new TypeError(
        `"${this.workflow}" spawned "${inline[1].join('/')}" from inline logic, which cannot be found again. ${fix}`,
      );
    }
    return { snapshot: this.root.getPersistedSnapshot(), timers, nextKey: this.nextKey };
  }

  private adopt(actor: Actor<AnyActorLogic>): void {
    const { logic } = actor;
    const kind = kindOf(logic);
    if (!kind) throw notDurable(this.workflow, `the actor "${actor.id}"`);
    // XState's own ids count from 0 in each process, and would meet those of restored children.
    if (actor.id === actor.sessionId) actor.id = `spawned-${this.nextKey++}`;
    if (kind === 'promise') this.promises.set(actor, logic);
    if (kind !== 'reducer') actor.logic = kind === 'promise' ? this.waitingLogic : this.notingLogic(logic);
  }

  private readonly waitingLogic: AnyActorLogic = {
    getInitialSnapshot: (_, input) => ({
      status: 'active',
      output: undefined,
      error: undefined,
      input,
      key: this.nextKey++,
    }),
    getPersistedSnapshot: (snapshot) => snapshot,
    transition(snapshot, { type, state, outcome }) {
      if (type === 'xstate.stop') return { ...snapshot, status: 'stopped', input: undefined };
      if (type !== STEP_ENDED) return snapshot;
      return {
        ...snapshot,
        input: undefined,
        ...(state === 'completed' ? { status: 'done', output: outcome } : { status: 'error', error: outcome }),
      };
    },
  };

  private notingLogic(machine: AnyActorLogic): AnyActorLogic {
    const noting = (scope: AnyActorScope): AnyActorScope => ({
      ...scope,
      actionExecutor: (action) => this.note(scope, action),
    });
    return Object.assign(Object.create(machine), {
      getInitialSnapshot: (scope: AnyActorScope, input: unknown) => machine.getInitialSnapshot(noting(scope), input),
      transition: (snapshot: unknown, event: AnyEventObject, scope: AnyActorScope) =>
        machine.transition(snapshot, event, noting(scope)),
    });
  }

  /** By `defer`, so that nothing is noted for a transition that throws or an actor that never starts. */
  private note(scope: AnyActorScope, action: Parameters<AnyActorScope['actionExecutor']>[0]): void {
    const { type, exec, info } = action;
    const from = scope.self;
    const params = action.params as {
      event: AnyEventObject;
      id?: string;
      delay?: number;
      to?: AnyActorRef;
      sendId?: string;
    };
    if ((type === 'xstate.raise' || type === 'xstate.sendTo') && typeof params.delay === 'number') {
      const at = this.time + (Math.max(params.delay, 0) || 0);
      scope.defer(() => this.timers.push({ from, to: params.to ?? from, id: params.id, event: params.event, at }));
    } else if (type === 'xstate.cancel') {
      scope.defer(
        () => (this.timers = this.timers.filter((timer) => timer.from !== from || timer.id !== params.sendId)),
      );
    } else if (type.startsWith('xstate.') && type !== 'xstate.log') scope.actionExecutor(action);
    else if (exec) scope.defer(() => this.actions.push(() => exec(info, action.params)));
  }
}
