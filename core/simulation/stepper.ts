// A simulation takes each step in an immediate of its own, so that every promise reaction of one step
// has run before the next. Immediates that are queued together run together. So whatever is created
// between the first of a batch and the last is the scenario's doing, and an async hook can tell when
// that is a real timer or real I/O, with no global patched.

import { createHook } from 'node:async_hooks';
import { setImmediate } from 'node:timers';
import { NondeterminismError } from '../task/errors.js';
import { currentTask } from './wait-graph.js';

/** A simulation, as the stepper drives it. */
export interface Stepped {
  readonly isOver: boolean;
  step(): void;
  escaped(error: NondeterminismError): void;
}

const BATCH = 32;
const HARMLESS = new Set(['PROMISE', 'Callboard', 'TickObject', 'Microtask']);
const TIMERS = new Set(['Timeout', 'Immediate']);
const IO = /^(FS|FILEHANDLE|STATWATCHER|GET\w+REQWRAP|QUERYWRAP|\w+CONNECTWRAP|TCPSERVER|UDP|HTTP|PROCESSWRAP|WORKER$)/;

let current: Stepped | undefined;
let users = 0;
/** Resources that are asynchronous only if they are given a callback (crypto, zlib) or a listener (ports). */
let doubtful: [resource: { ondone?: unknown; cb?: unknown; hasRef?: () => boolean }, type: string][] = [];

function escapeThrough(type: string): NondeterminismError {
  const what = TIMERS.has(type) ? 'a real timer' : 'real I/O';
  const fix = TIMERS.has(type)
    ? 'Use ctx.sleep, ctx.yield or createTimer.'
    : 'Do it before the run, or pass in a fake.';
  return new NondeterminismError(`The scenario uses ${what} (${type}), which a simulation cannot schedule. ${fix}`);
}

const hook = createHook({
  init(_id, type, _trigger, resource) {
    if (!current || HARMLESS.has(type)) return;
    const isCertain = TIMERS.has(type) || IO.test(type);
    if (!isCertain) doubtful.push([resource, type]);
    if (!isCertain && !type.endsWith('REQUEST')) return;
    const { stackTraceLimit } = Error;
    Reflect.set(Error, 'stackTraceLimit', 30);
    const error = escapeThrough(type);
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
    const stack = String(error.stack);
    // A test runner may pass on what is logged by a timer. Web Crypto's requests need no callback.
    if (isCertain ? !stack.includes('node:internal/console') : stack.includes('node:internal/crypto/webcrypto')) {
      current.escaped(error);
    }
  },
});

function clearDoubts(simulation: Stepped): void {
  if (doubtful.length === 0) return;
  for (const [resource, type] of doubtful) {
    const isAwaited = type === 'MESSAGEPORT' ? resource.hasRef?.() : resource.ondone || resource.cb;
    if (isAwaited) simulation.escaped(escapeThrough(type));
  }
  doubtful = [];
}

/** Whether the code that is running belongs to a step of this simulation. */
export function isStepping(simulation: Stepped): boolean {
  return current === simulation;
}

/** Runs the promise reactions that are due without leaving the stack. It cannot from inside one of them. */
export function drainReactions(): boolean {
  let drained = false;
  queueMicrotask(() => (drained = true));
  (process as { _tickCallback?: () => void })._tickCallback?.();
  return drained;
}

/** Watches for escapes while `action` runs simulations. */
export async function watching<T>(action: () => Promise<T>): Promise<T> {
  if (users++ === 0) hook.enable();
  try {
    return await action();
  } finally {
    if (--users === 0) {
      hook.disable();
      currentTask.disable();
    }
  }
}

/** Takes steps until the simulation is over. */
export function stepThrough(simulation: Stepped): Promise<void> {
  return new Promise((resolve) => {
    const step = (): void => {
      clearDoubts(simulation);
      current = simulation;
      if (!simulation.isOver) simulation.step();
    };
    const batch = (): void => {
      for (let i = 0; i < BATCH; i++) setImmediate(step);
      setImmediate(() => {
        clearDoubts(simulation);
        current = undefined;
        if (simulation.isOver) resolve();
        else batch();
      });
    };
    batch();
  });
}
