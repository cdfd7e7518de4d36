import type { AnyStateMachine, InputFrom } from 'xstate';
import { check, isJob, type Job, mustBe, type Scope, type ScopeNode, xstate } from '../../core/index.js';
import { CHILD_CHECKS, type Child, type ChildOptions, type Parent } from '../supervision/member.js';
import { ChildHandle, placeUnder, type Supervisor } from '../supervision/supervise.js';
import { SupervisedJob } from '../supervision/supervised-job.js';
import type { Cell } from './cell.js';
import {
  type ActorDefinition,
  type Definition,
  type Factory,
  isDefinition,
  type StatechartDefinition,
} from './definition.js';
import { Feed } from './feed.js';
import { LocalCell } from './local-cell.js';
import { ACTOR_CHECKS, type ActorOptions, POOL_CHECKS, type PoolOptions } from './options.js';
import { ActorPool } from './pool.js';
import { type Absent, type ActorRef, refOf, type StatechartRef } from './ref.js';
import { Placement } from './remote/placement.js';
import { RemoteCell } from './remote/remote-cell.js';
import { statechartFactory } from './statechart.js';

const NO_OPTIONS = Object.freeze({});
const JOB_CHECKS = { ...CHILD_CHECKS, thread: check.oneOf('dedicated'), isolation: ACTOR_CHECKS.isolation };

function createCell(
  scope: ScopeNode,
  parent: Parent | undefined,
  definition: Definition,
  input: unknown,
  options: ActorOptions,
): Cell {
  const { machine, factory } = definition;
  const withFeed = <C extends Cell>(cell: C): C => {
    if (machine) cell.feed = new Feed(cell, () => xstate().initialTransition(machine, input)[0]);
    return cell;
  };
  if (options.thread || options.isolation) {
    const isolation = Placement.isolationOf(scope, options.thread ?? 'dedicated', options.isolation);
    return withFeed(new RemoteCell(scope, parent, options, definition, isolation)).submitWith(input);
  }
  const behaviour = machine
    ? statechartFactory(machine, (snapshot) => cell.feed?.publish(snapshot))
    : (factory as Factory);
  const cell: Cell = new LocalCell(scope, parent, options, options.name ?? definition.name, behaviour, input);
  return withFeed(cell).submit();
}

/** Starts an actor, as a daemon of a scope or as a child of a supervisor. Mail waits until it has started. */
export function spawn<I, Methods>(
  owner: Scope | Supervisor,
  actor: ActorDefinition<I, Methods>,
  input: NoInfer<I>,
  options?: ActorOptions,
): ActorRef<Methods>;
/** Starts an actor that takes no input. */
export function spawn<Methods>(
  owner: Scope | Supervisor,
  actor: ActorDefinition<undefined, Methods>,
): ActorRef<Methods>;
/** Starts a statechart. */
export function spawn<Machine extends AnyStateMachine>(
  owner: Scope | Supervisor,
  actor: StatechartDefinition<Machine>,
  input?: InputFrom<Machine>,
  options?: Omit<ActorOptions, 'onError'>,
): StatechartRef<Machine> & Absent;
/** Starts a long-running job on a thread of its own. `stop()` cancels it. */
export function spawn<I, O>(
  owner: Scope | Supervisor,
  job: Job<I, O>,
  input: NoInfer<I>,
  options?: ChildOptions & Pick<ActorOptions, 'isolation'>,
): Child<O>;
/** Starts a long-running job that takes no input. */
export function spawn<O>(owner: Scope | Supervisor, job: Job<undefined, O>): Child<O>;
export function spawn(owner: Scope | Supervisor, definition: unknown, input?: unknown, given?: ActorOptions): object {
  const [scope, parent] = placeUnder(owner);
  const options: ActorOptions = given ? { ...given } : NO_OPTIONS;
  if (isJob(definition)) {
    check.options(given, JOB_CHECKS);
    if (definition.isGenerator) throw new TypeError(`"job" is a generator: use stream() for "${definition.name}".`);
    return new ChildHandle(new SupervisedJob(scope, parent, options, definition).submitWith(input));
  }
  if (!isDefinition(definition)) throw new TypeError(mustBe('actor', 'made by defineActor or defineJob', definition));
  check.options(given, ACTOR_CHECKS);
  if (definition.machine && options.onError === 'resume') {
    throw new TypeError('"onError" cannot be \'resume\' for a statechart: XState stops a machine that throws.');
  }
  return refOf(createCell(scope, parent, definition, input, options));
}

/** Starts `size` like actors behind one ref. Each is a child of `owner`, with a mailbox of its own. */
export function spawnPool<I, Methods>(
  owner: Scope | Supervisor,
  actor: ActorDefinition<I, Methods>,
  input: NoInfer<I>,
  options: PoolOptions,
): ActorRef<Methods> {
  const [scope, parent] = placeUnder(owner);
  if (!isDefinition(actor) || 'machine' in actor)
    throw new TypeError(mustBe('actor', 'made by defineActor, with a factory', actor));
  check.options(options, POOL_CHECKS);
  POOL_CHECKS.size(options?.size, 'size');
  const { size, key, ...rest } = options;
  const members = Array.from({ length: size }, () => createCell(scope, parent, actor, input, rest));
  return refOf(new ActorPool(members, key)) as ActorRef<Methods>;
}
