import { explore, withLatency } from 'callboard/testing';
import { expect, test } from 'vitest';

const CALLS = 8;

test.each([1, 2, 3])('a search makes each call in turn the first slow one (seed %i)', async (seed) => {
  const firsts = new Set();
  const scenario = async (scope) => {
    const io = withLatency(scope, async () => {}, { longest: 1_000 });
    const spans: number[] = [];
    for (let n = 0; n < CALLS; n++) {
      const start = Date.now();
      await io();
      spans.push(Date.now() - start);
    }
    const slow = spans.findIndex((span) => span >= 1_000);
    if (slow >= 0 && spans.slice(0, slow).every((span) => span === 0)) firsts.add(slow);
  };
  await explore(scenario, { globals: true, seed, runs: 64 });
  expect(firsts.size).toBe(CALLS);
});

test('a stalled call goes through in the end, although another polls for it without a pause', async () => {
  const scenario = async (scope) => {
    const store = withLatency(scope, new Map());
    const written = store.set('ready', true);
    while (!(await store.get('ready')));
    await written;
  };
  await expect(explore(scenario, { runs: 8 })).resolves.toMatchObject({ runs: 8 });
});
