import { createTaskSource, defineActor, spawn } from 'callboard';
import { explore } from 'callboard/testing';
import { describe, test } from 'vitest';
import { open } from '../support/dispatcher.js';
import { worker } from './fixtures/actors.js';

export const THREADS = ['dedicated', 'shared'];
export const PLACEMENTS = [undefined, ...THREADS];

/** A local actor with these methods, through which an actor in any place reaches the test. */
export const local = (scope, methods) =>
  spawn(
    scope,
    defineActor(import.meta.url, 'local', () => methods),
  );

/** Collects what actors tell to `ref.tell.note`. `until(n)` gives the notes once there are that many. */
export function notebook(scope) {
  const notes = [];
  let wake = () => {};
  const ref = local(scope, {
    note(value) {
      notes.push(value);
      wake();
    },
  });
  const until = async (count) => {
    while (notes.length < count) await new Promise<void>((resolve) => (wake = resolve));
    return notes;
  };
  return { ref, notes, until };
}

/** Keeps whoever asks `ref.ask.pass()` waiting until `open()`. */
export function barrier(scope) {
  const [arrived, opened] = [0, 1].map(() => createTaskSource(scope, { daemon: true }));
  const ref = local(scope, {
    pass() {
      arrived.complete();
      return opened.task;
    },
  });
  return { ref, reached: arrived.task, open: () => opened.complete() };
}

function stage(scope, dispatcher, thread, faults) {
  const dead = [];
  dispatcher.on('deadLetter', (letter) => dead.push(letter));
  const start = (options = {}, input = undefined) => spawn(scope, worker, input, { thread, ...options });
  /** Puts the actor into a handler that waits for `open()`. */
  const occupy = async (ref) => {
    const { ref: gate, reached, open } = barrier(scope);
    const held = ref.ask.hold(gate);
    await reached;
    return { held, open };
  };
  return { scope, dispatcher, thread, faults, dead, start, occupy };
}

/** One test for each placement, on real threads, and one more in a process. */
export function onRealThreads(title, scenario, placements = PLACEMENTS) {
  const places = placements.map((thread) => [thread ?? 'event loop', thread, 'thread']);
  if (placements.includes('shared')) places.push(['in a process', 'shared', 'process']);
  describe(title, () => {
    for (const [name, thread, isolation] of places) {
      test(name, async () => {
        const dispatcher = open({ isolation });
        await dispatcher.run((scope) => scenario(stage(scope, dispatcher, thread, dispatcher.faults)));
      });
    }
  });
}

/** One test for each placement, over many simulated schedules. */
export function inSimulation(title, scenario, placements = PLACEMENTS) {
  describe(title, () => {
    for (const thread of placements) {
      test(`${thread ?? 'event loop'}, simulated`, async () => {
        const run = async (scope, dispatcher) => {
          const faults = [];
          dispatcher.on('unhandledFault', (error) => faults.push(error));
          await scope.run((inner) => scenario(stage(inner, dispatcher, thread, faults)));
          if (faults.length > 0) throw faults[0];
        };
        await explore(run, { runs: 25 });
      });
    }
  });
}

export function everywhere(title, scenario, placements = PLACEMENTS) {
  onRealThreads(title, scenario, placements);
  inSimulation(title, scenario, placements);
}
