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
import { messageOf } from '../../../core/index.js';
import { hosts } from '../../actor/statechart.js';
import type { StepContext } from '../engine/step.js';
import { actorAt, outlineOf, type Path, pathsOf } from './actor-tree.js';
import { checkTree, kindOf, notDurable } from './durability.js';
import { packRefs, unpackRefs } from './refs.js';

/** An event for one actor of the tree, as data. */
export interface Stimulus {
  readonly to: Path;
  readonly event: AnyEventObject;
}

/** All that a chart is, as data. */
export interface ChartState {
  readonly snapshot: Snapshot<unknown>;
  readonly timers: (Stimulus & { from: Path; id: string | undefined; at: number })[];
  readonly nextKey: number;
  readonly outline: string[];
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

type Action = Parameters<AnyActorScope['actionExecutor']>[0];

export const STEP_ENDED = 'callboard.step';

/** The time of an event that the chart's own code has sent: it comes before all other news. */
export const AT_ONCE = -Infinity;

export class Interpreter {
  /** Why the stored state does not fit the machine, if it does not. */
  readonly misfit: string | undefined;
  private readonly root: Actor<AnyStateMachine>;
  private timers: Timer[] = [];
  private readonly actions: (() => unknown)[] = [];
  private readonly promises = new WeakMap<AnyActorRef, AnyActorLogic>();
  private readonly started = new Set<AnyActorRef>();
  private nextKey: number;
  private phase: 'restoring' | 'stepping' | 'resting';

  constructor(
    private readonly workflow: string,
    machine: AnyStateMachine,
    input: unknown,
    state: ChartState | undefined,
    /** When the event in hand is taken to happen. */
    public time: number,
    /** Gets what an action or a step gives to a ref's `send`, which must have a commit of its own. */
    private readonly onSend: (stimulus: Stimulus) => void,
  ) {
    this.nextKey = state?.nextKey ?? 0;
    this.phase = state ? 'restoring' : 'stepping';
    const inspect = (event: InspectionEvent): void => {
      const actor = event.actorRef as Actor<AnyActorLogic>;
      if (event.type === '@xstate.actor') this.adopt(actor);
      else if (event.type === '@xstate.event' && event.event.type === 'xstate.init') this.started.add(actor);
    };
    this.root = createActor(machine, { id: workflow, input, inspect, ...(state && { snapshot: state.snapshot }) });
    this.misfit = state && this.misfitOf(state);
    if (this.misfit) return;
    if (state) this.restore(state);
    this.root.start();
    this.phase = 'resting';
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
    return { to: pathsOf(this.root).get(timer.to) as Path, event: packRefs(this.root, timer.event) };
  }

  /** Keeps an event as a timer that is due. */
  post({ to: path, event }: Stimulus): void {
    const { root } = this;
    const to = actorAt(root, path);
    if (to && pathsOf(root).has(to))
      this.timers.push({ from: root, to, id: undefined, event: unpackRefs(root, event), at: AT_ONCE });
  }

  send({ to, event }: Stimulus): void {
    this.phase = 'stepping';
    actorAt(this.root, to)?.send(unpackRefs(this.root, event));
    this.phase = 'resting';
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
    checkTree(this.workflow, paths, this.started);
    const { root, nextKey } = this;
    return packRefs(root, { snapshot: root.getPersistedSnapshot(), timers, nextKey, outline: outlineOf(root) });
  }

  private misfitOf({ outline }: ChartState): string | undefined {
    if (this.snapshot.status === 'error') return messageOf(this.snapshot.error);
    const [stored, found] = [new Set(outline), new Set(outlineOf(this.root))];
    const lost = outline.find((part) => !found.has(part));
    const added = [...found].find((part) => !stored.has(part));
    return lost ? `it waits for ${lost}, which is gone or has changed` : added && `it never began ${added}`;
  }

  private restore({ timers }: ChartState): void {
    const { root } = this;
    for (const actor of pathsOf(root, () => true).keys()) {
      const snapshot = actor.getSnapshot();
      for (const key of ['context', 'input', 'output'])
        if (snapshot[key]) snapshot[key] = unpackRefs(root, snapshot[key]);
    }
    this.timers = unpackRefs(root, timers).map((timer) => ({
      ...timer,
      from: actorAt(root, timer.from) as AnyActorRef,
      to: actorAt(root, timer.to) as AnyActorRef,
    }));
  }

  private adopt(actor: Actor<AnyActorLogic>): void {
    const { logic, send } = actor;
    const kind = kindOf(logic);
    if (!kind) throw notDurable(this.workflow, `the actor "${actor.id}"`);
    // XState's own ids count from 0 in each process, and would meet those of restored children.
    if (actor.id === actor.sessionId) actor.id = `spawned-${this.nextKey++}`;
    if (kind === 'promise') this.promises.set(actor, logic);
    if (kind !== 'reducer') actor.logic = kind === 'promise' ? this.waitingLogic : this.notingLogic(logic);
    // The driver reads an error from the snapshot. With no listener, XState would throw it from a timer.
    const forget = (): void => void this.started.delete(actor);
    actor.subscribe({ error: forget, complete: forget });
    actor.send = (event) => {
      const to = this.phase === 'resting' && pathsOf(this.root).get(actor);
      if (to) this.onSend({ to, event: packRefs(this.root, event) });
      else send(event);
    };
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
    const noting = (scope: AnyActorScope, step: (scope: AnyActorScope) => AnyMachineSnapshot): AnyMachineSnapshot => {
      const nameless: AnyActorRef[] = [];
      const actionExecutor = (action: Action): void => {
        const { id, actorRef } = Object(action.params);
        if (action.type === 'xstate.spawnChild' && id === undefined && actorRef) nameless.push(actorRef);
        scope.actionExecutor({ ...action, exec: this.noteOf(scope, action) });
      };
      const snapshot = step({ ...scope, actionExecutor });
      if (nameless.length === 0) return snapshot;
      // `spawnChild` files every child that has no id under "undefined", each in place of the last.
      const { undefined: _, ...children } = snapshot.children;
      for (const child of nameless) children[child.id] = child;
      return Object.assign(snapshot, { children });
    };
    return Object.assign(Object.create(machine), {
      getInitialSnapshot: (scope: AnyActorScope, input: unknown) =>
        noting(scope, (inner) => machine.getInitialSnapshot(inner, input)),
      // A restored child announces its snapshot again, which its parent has already heard.
      transition: (snapshot: AnyMachineSnapshot, event: AnyEventObject, scope: AnyActorScope) =>
        this.phase === 'restoring' ? snapshot : noting(scope, (inner) => machine.transition(snapshot, event, inner)),
      getPersistedSnapshot: (snapshot: AnyMachineSnapshot) => ({
        ...machine.getPersistedSnapshot({ ...snapshot, context: {} }),
        context: snapshot.context,
      }),
    });
  }

  /** What XState is to run in place of an action. It does so when it would have run that, which keeps the order. */
  private noteOf({ self: from, defer }: AnyActorScope, { type, exec, info, params }: Action): Action['exec'] {
    const { delay, sendId } = Object(params);
    if ((type === 'xstate.raise' || type === 'xstate.sendTo') && typeof delay === 'number') {
      const at = this.time + (Math.max(delay, 0) || 0);
      const set = (): void => {
        // Not before: XState fills in `to` late for an actor that the same state invokes.
        const { to = from, id, event } = Object(params);
        this.timers.push({ from, to, id, event, at });
      };
      return () => defer(set);
    }
    if (type === 'xstate.cancel') {
      const stays = (timer: Timer): boolean => timer.from !== from || timer.id === undefined || timer.id !== sendId;
      return () => defer(() => (this.timers = this.timers.filter(stays)));
    }
    if (!exec || (type.startsWith('xstate.') && type !== 'xstate.log')) return exec;
    return () => this.actions.push(() => exec(info, params));
  }
}
