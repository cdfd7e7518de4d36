// The life cycle is written once, in `defineMachine`, and read twice: by XState for `taskMachine` and for snapshots,
// and by `phaseAfter` for the table that tasks follow. So a program that asks for neither never loads XState.

import type { SnapshotFrom } from 'xstate';
import { deferred } from '../deferred.js';
import { xstate } from '../libraries.js';

/** A state that a task never leaves. */
export type FinalState = 'completed' | 'faulted' | 'cancelled';
/** Where a task is in its life cycle. */
export type TaskState = 'pending' | 'running' | FinalState;

/** Every state, in the order of `Phase.index`. */
export const STATES: readonly TaskState[] = ['pending', 'running', 'completed', 'faulted', 'cancelled'];

const EVENTS = ['start', 'cancel', 'complete', 'fault', 'unwind'] as const;
export type TaskEvent = (typeof EVENTS)[number];

type Builders = Pick<typeof import('xstate'), 'assign' | 'createMachine'>;

function defineMachine({ assign, createMachine }: Builders) {
  return createMachine({
    types: {} as { context: { cancelRequested: boolean }; events: { type: TaskEvent } },
    id: 'task',
    context: { cancelRequested: false },
    initial: 'pending',
    states: {
      pending: {
        on: {
          start: 'running',
          cancel: { target: 'cancelled', actions: assign({ cancelRequested: true }) },
          fault: 'faulted',
        },
      },
      running: {
        on: {
          cancel: { actions: assign({ cancelRequested: true }) },
          complete: 'completed',
          fault: 'faulted',
          unwind: { target: 'cancelled', guard: ({ context }) => context.cancelRequested },
        },
      },
      completed: { type: 'final' },
      faulted: { type: 'final' },
      cancelled: { type: 'final' },
    },
  });
}

/**
 * The life cycle of every task. `cancel` ends a pending task, but is only a request to a running
 * one, which `unwind` then grants.
 */
export const taskMachine = deferred(() => defineMachine(xstate()));

type MachineSnapshot = SnapshotFrom<typeof taskMachine>;
type Context = MachineSnapshot['context'];

/** As much of XState's notation as the table understands. */
interface Chart {
  readonly initial: TaskState;
  readonly context: Context;
  readonly states: Record<TaskState, { type?: 'final'; on?: Partial<Record<TaskEvent, TaskState | Transition>> }>;
}

interface Transition {
  readonly target?: TaskState;
  /** What it assigns. */
  readonly actions?: Partial<Context>;
  readonly guard?: (given: { context: Context }) => boolean;
}

const asWritten = <T>(value: T): T => value;
const chart = defineMachine({ assign: asWritten, createMachine: asWritten } as unknown as Builders) as unknown as Chart;

/** One row of the transition table: a state of the machine together with its context. */
export interface Phase {
  readonly state: TaskState;
  readonly index: number;
  readonly cancelRequested: boolean;
  readonly isDone: boolean;
  /** XState's own, which is made on the first call. */
  readonly snapshot: () => MachineSnapshot;
  /** Where each event leads. An event that the machine ignores leads back here. */
  readonly next: Record<TaskEvent, Phase>;
}

const phases = new Map<string, Phase>();

function phaseOf(state: TaskState, context: Context, makeSnapshot: () => MachineSnapshot): Phase {
  const key = JSON.stringify([state, context]);
  const known = phases.get(key);
  if (known) return known;
  let snapshot: MachineSnapshot | undefined;
  const phase: Phase = {
    state,
    index: STATES.indexOf(state),
    cancelRequested: context.cancelRequested,
    isDone: chart.states[state].type === 'final',
    snapshot: () => (snapshot ??= makeSnapshot()),
    next: {} as Phase['next'],
  };
  phases.set(key, phase);
  for (const type of EVENTS) phase.next[type] = phaseAfter(phase, context, type);
  return phase;
}

function phaseAfter(from: Phase, context: Context, type: TaskEvent): Phase {
  const written = chart.states[from.state].on?.[type] ?? {};
  const {
    target = from.state,
    actions,
    guard,
  }: Transition = typeof written === 'string' ? { target: written } : written;
  if (guard && !guard({ context })) return from;
  return phaseOf(
    target,
    { ...context, ...actions },
    () => xstate().transition(taskMachine, from.snapshot(), { type })[0],
  );
}

/** The way into the table, which is derived once so that no task needs an interpreter of its own. */
export const INITIAL_PHASE: Phase = phaseOf(
  chart.initial,
  chart.context,
  () => xstate().initialTransition(taskMachine)[0],
);
