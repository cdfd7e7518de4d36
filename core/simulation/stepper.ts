// A simulation takes each step in an immediate of its own, so that every promise reaction of one step
// has run before the next. Immediates that are queued together run together. So whatever runs
// between the first of a batch and the last is that simulation's doing, however many run side by side.

import { narration } from '../ports.js';
import { simulatedResources } from '../threads/per-thread.js';
import { setImmediate } from '../time/real-time.js';
import { clearDoubts, escapes, stepping } from './escapes.js';
import { removePatches } from './patches.js';
import { places } from './place.js';
import { currentTask } from './trace/wait-graph.js';
import type { World } from './world.js';

/** A simulation, as the stepper drives it. */
export interface Stepped extends World {
  /** Something real that it waits for. Until that settles, it takes no step. */
  readonly pause: Promise<unknown> | undefined;
  step(): void;
}

const BATCH = 32;

let users = 0;

/** Runs the promise reactions that are due without leaving the stack. It cannot from inside one of them. */
export function drainReactions(): boolean {
  let drained = false;
  queueMicrotask(() => (drained = true));
  (process as { _tickCallback?: () => void })._tickCallback?.();
  return drained;
}

/** Watches for escapes while `action` runs simulations, and leaves the process as it was. */
export async function watching<T>(action: () => Promise<T>): Promise<T> {
  if (users++ === 0) escapes.enable();
  try {
    return await action();
  } finally {
    if (--users === 0) {
      escapes.disable();
      currentTask.disable();
      places.disable();
      simulatedResources.storage.disable();
      removePatches();
    }
  }
}

/** Takes steps until the simulation is over. */
export function stepThrough(simulation: Stepped): Promise<void> {
  const narrator = simulation.trace.tellsStory ? simulation.trace : undefined;
  return new Promise((resolve) => {
    const step = (): void => {
      clearDoubts(simulation);
      stepping.world = simulation;
      narration.current = narrator;
      if (!simulation.isOver && !simulation.pause) simulation.step();
    };
    const batch = (): void => {
      for (let i = 0; i < BATCH; i++) setImmediate(step);
      setImmediate(() => {
        clearDoubts(simulation);
        stepping.world = narration.current = undefined;
        if (simulation.isOver) resolve();
        else if (simulation.pause) void simulation.pause.then(batch);
        else batch();
      });
    };
    batch();
  });
}
