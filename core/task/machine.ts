import type { SnapshotFrom } from 'xstate';
import { xstate } from '../libraries.js';
import { isJobThread } from '../threads/whereabouts.js';

/** A state that a task never leaves. */
export type FinalState = 'completed' | 'faulted' | 'cancelled';
/** Where a task is in its life cycle. */
export type TaskState = 'pending' | 'running' | FinalState;

/** Every state, in the order of `Phase.index`. */
export const STATES: readonly TaskState[] = ['pending', 'running', 'completed', 'faulted', 'cancelled'];

const EVENTS = ['start', 'cancel', 'complete', 'fault', 'unwind'] as const;
export type TaskEvent = (typeof EVENTS)[number];

function createTaskMachine() {
  const { assign, createMachine } = xstate();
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

/** Stands for an object that is made when it is first touched. */
function deferred<T extends object>(make: () => T): T {
  let made: T | undefined;
  const real = (): T => (made ??= make());
  return new Proxy({} as T, {
    get: (_, key) => Reflect.get(real(), key),
    has: (_, key) => key in real(),
    ownKeys: () => Reflect.ownKeys(real()),
    getOwnPropertyDescriptor: (_, key) => Reflect.getOwnPropertyDescriptor(real(), key),
    getPrototypeOf: () => Reflect.getPrototypeOf(real()),
  });
}

// A thread that only runs jobs has no tasks, and starts sooner without XState.
/**
 * The life cycle of every task. `cancel` ends a pending task, but is only a request to a running
 * one, which `unwind` then grants.
 */
export const taskMachine = isJobThread ? deferred(createTaskMachine) : createTaskMachine();

type MachineSnapshot = SnapshotFrom<typeof taskMachine>;

/** One row of the transition table: a state of the machine together with its context. */
export interface Phase {
  readonly state: TaskState;
  readonly index: number;
  readonly cancelRequested: boolean;
  readonly isDone: boolean;
  readonly snapshot: MachineSnapshot;
  /** Where each event leads. An event that the machine ignores leads back here. */
  readonly next: Record<TaskEvent, Phase>;
}

function phaseOf(snapshot: MachineSnapshot, known: Map<string, Phase>): Phase {
  const key = JSON.stringify([snapshot.value, snapshot.context]);
  const seen = known.get(key);
  if (seen) return seen;
  const phase: Phase = {
    state: snapshot.value as TaskState,
    index: STATES.indexOf(snapshot.value as TaskState),
    cancelRequested: snapshot.context.cancelRequested,
    isDone: snapshot.status === 'done',
    snapshot,
    next: {} as Phase['next'],
  };
  known.set(key, phase);
  for (const type of EVENTS) {
    phase.next[type] = phase.isDone ? phase : phaseOf(xstate().transition(taskMachine, snapshot, { type })[0], known);
  }
  return phase;
}

let entry: Phase | undefined;

/** The way into the table, which is derived once so that no task needs an interpreter of its own. */
export function initialPhase(): Phase {
  return (entry ??= phaseOf(xstate().initialTransition(taskMachine)[0], new Map()));
}
