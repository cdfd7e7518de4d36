// S1 to S3, on random programs of plain async code.

import crypto from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { Socket } from 'node:net';
import timers from 'node:timers';
import promises from 'node:timers/promises';
import { explore, simulate, withLatency } from 'callboard/testing';
import fc from 'fast-check';
import { expect } from 'vitest';
import { runs } from '../support/runs.ts';
import { takeWarnings } from '../support/warnings.ts';
import { property, SEED } from './kit/law.ts';

const WAITS = {
  timer: ({ n }) => new Promise((resolve) => setTimeout(resolve, n)),
  jitter: () => promises.setTimeout(50 * Math.random()),
  immediate: () => promises.setImmediate(),
  call: ({ call }) => call().catch(() => 'lost'),
  sleep: ({ scope, n }) => scope.sleep(n),
  yield: ({ scope }) => scope.yield(),
  shielded: ({ scope, n }) => scope.run((ctx) => ctx.sleep(n), { shield: true }),
};
const lanes = (kinds, most) =>
  fc.array(fc.array(fc.record({ kind: fc.constantFrom(...kinds), n: fc.nat(40) }), { minLength: 1, maxLength: most }), {
    minLength: 1,
    maxLength: most,
  });
const programs = lanes(Object.keys(WAITS), 3);
const holds = (count, ...args) => fc.assert(fc.asyncProperty(...args), { seed: SEED, numRuns: runs(count) });

/** Runs the lanes side by side, and gives all that they saw. */
async function play(scope, program, last = async () => {}, open = new Set()) {
  const seen = [];
  const call = withLatency(scope, async () => crypto.randomUUID(), { longest: 30 });
  const run = async (lane, index) => {
    const mark = {};
    open.add(mark);
    try {
      for (const { kind, n } of lane)
        seen.push([index, await WAITS[kind]({ scope, call, n }), Date.now(), performance.now()]);
      await last(index);
    } finally {
      open.delete(mark);
    }
  };
  await Promise.all(program.map(run));
  return seen;
}

property('S1: the same seed gives the same run, and code outside keeps real time meanwhile', async () => {
  const { now } = Date;
  const { setImmediate } = timers;
  let differed = 0;
  await holds(100, programs, fc.nat(), async (program, seed) => {
    const once = (seed) =>
      simulate((scope) => play(scope, program), { seed, globals: true, latency: 20, faults: { calls: 1 } });
    const outsider = new Promise((resolve) =>
      setImmediate(() => resolve([now(), Date.now(), Date.parse(new Date().toJSON()), now()])),
    );
    const [first, second, other, times] = await Promise.all([once(seed), once(seed), once(seed + 1), outsider]);
    expect(second).toEqual(first);
    expect(await once(seed)).toEqual(first);
    expect(times).toEqual(times.toSorted((a, b) => a - b));
    differed += JSON.stringify(other) === JSON.stringify(first) ? 0 : 1;
  });
  expect(differed).toBeGreaterThan(runs(30));
});

property(
  'S2: a pass counts its different schedules, and says when it had no choice, no timeout or no target',
  async () => {
    const options = fc.record({ latency: fc.constantFrom(0, 5_000), calls: fc.nat(1), timeout: fc.nat({ max: 99 }) });
    await holds(60, lanes(['yield'], 3), options, async (program, { latency, calls, timeout }) => {
      const orders = new Set();
      let hasTimedOut = false;
      const scenario = async (scope) => {
        const task = scope.run((ctx) => play(ctx, program), { name: 'lanes', timeout: timeout + 1 });
        orders.add(
          await task.then(
            (seen) => seen.map(([lane]) => lane).join(),
            () => (hasTimedOut = true),
          ),
        );
      };
      const { distinct, blindSpots } = await explore(scenario, { runs: 40, latency, faults: { calls } });
      const says = (words) => blindSpots.some((spot) => spot.includes(words));
      if (latency === 0) expect(distinct).toBe(orders.size);
      else expect(distinct).toBeGreaterThanOrEqual(orders.size);
      expect([says('no choice'), says('never passed'), says('nothing to strike')]).toEqual([
        program.length === 1 && latency === 0,
        !hasTimedOut,
        calls > 0,
      ]);
    });
    const warnings = await takeWarnings();
    expect([warnings.length > 2, new Set(warnings).size]).toEqual([true, warnings.length]);
  },
);

const ENDINGS = {
  pass: async () => {},
  throw: () => Promise.reject(new Error('Broken.')),
  deadlock: (scope) => scope.sleep(Infinity),
  'shielded deadlock': (scope) => scope.run((ctx) => ctx.sleep(Infinity), { shield: true }),
  'silent call': (scope) => withLatency(scope, () => new Promise(() => {}))(),
  async 'no end'(scope) {
    for (;;) await scope.sleep(1);
  },
  'real file': () => readFile(import.meta.filename),
  'real timer': (_, realTimeout) => new Promise((resolve) => realTimeout(resolve, 1)),
};

property('S3: when a search settles, every run has unwound and the globals are as they were', async () => {
  const owners = [
    globalThis,
    timers,
    promises,
    promises.scheduler,
    Date,
    Date.prototype,
    Math,
    performance,
    process.hrtime,
  ];
  const picture = () => [
    ...[...owners, crypto, globalThis.crypto, AbortSignal, console, Socket.prototype, MessagePort.prototype].flatMap(
      (owner) => Object.values(Object.getOwnPropertyDescriptors(owner)).map(({ value, get }) => value ?? get),
    ),
    process.emit,
    process.hrtime,
  ];
  const realTimeout = setTimeout;
  await simulate(() => new DOMException(), { globals: true });
  await holds(100, programs, fc.constantFrom(...Object.keys(ENDINGS)), async (program, ending) => {
    const before = picture();
    const open = new Set();
    const scenario = (scope) => play(scope, program, (lane) => lane === 0 && ENDINGS[ending](scope, realTimeout), open);
    const search = explore(scenario, { globals: true, runs: 5, maxSteps: 300 });
    expect(
      await search.then(
        () => 'pass',
        ({ code }) => code,
      ),
    ).toBe(ending === 'pass' ? 'pass' : 'ERR_EXPLORATION');
    expect(open.size).toBe(0);
    expect(picture().filter((value, index) => !Object.is(value, before[index]))).toEqual([]);
  });
});
