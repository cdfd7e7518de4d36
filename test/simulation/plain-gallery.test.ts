import { explore, simulate, withLatency } from 'callboard/testing';
import { describe, expect, test } from 'vitest';
import { gallery } from './gallery/index.js';

const SEEDS = Array.from({ length: 20 }, (_, index) => index + 1);

describe.each(gallery.map((bug) => [bug.name, bug]))('%s', (_, { broken, fixed, scenario, symptom, options }) => {
  const using = (code) => (scope) => scenario(code, (target, latency) => withLatency(scope, target, latency));

  test('does not show when every call is answered at once', async () => {
    await expect(simulate(using(broken), options)).resolves.toBeUndefined();
  });

  test('is found within 100 schedules, for 19 of 20 seeds', async () => {
    const errors = [];
    for (const seed of SEEDS)
      await explore(using(broken), { ...options, seed, runs: 100 }).catch((e) => errors.push(e));
    expect(errors.length).toBeGreaterThanOrEqual(19);
    for (const { cause } of errors) expect(cause.message).toMatch(symptom);
    await expect(explore(using(broken), { replay: errors[0].replay })).rejects.toThrow(symptom);
  });

  test('passes 2,000 schedules once it is fixed', async () => {
    const { runs, distinct, blindSpots } = await explore(using(fixed), { ...options, runs: 2_000 });
    expect({ runs, blindSpots }).toEqual({ runs: 2_000, blindSpots: [] });
    expect(distinct).toBeGreaterThan(100);
  });
});
