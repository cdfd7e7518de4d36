import { describe, expect, onTestFinished, test } from 'vitest';
import { blockOn, hog } from '../support/ailments.js';
import { next } from '../support/dispatcher.ts';
import { echo } from '../support/jobs.js';
import { usePipe } from '../support/named-pipe.ts';
import { collector, traced } from './rig.ts';

const MB = 2 ** 20;
const valuesOf = async (metrics) =>
  Object.fromEntries(Object.entries(await metrics()).map(([name, [{ value }]]) => [name.slice(10), value]));

// Any platform but Linux reads memory with ps, which Linux has too.
describe.each(['linux', 'darwin'].filter((name) => name !== 'linux' || name === process.platform))('on %s', (value) => {
  test('the memory of processes is current while their jobs are busy, and 0 once they have gone', async () => {
    const { dispatcher, metrics } = await traced(collector(), { isolation: 'process' });
    await Promise.all([0, 100].map((size) => next(dispatcher.dispatch(hog, size), 'progress')));
    const { platform } = process;
    Object.defineProperty(process, 'platform', { value });
    onTestFinished(() => void Object.defineProperty(process, 'platform', { value: platform }));
    const { processes, 'processes.memory': total, 'processes.memory.max': largest } = await valuesOf(metrics);
    const smallest = total - largest;
    expect(processes).toBe(2);
    expect(smallest).toBeGreaterThan(10 * MB);
    expect((largest - smallest) / MB).toBeCloseTo(100, -2);
    await dispatcher.close({ cancel: true });
    expect(await valuesOf(metrics)).toMatchObject({ processes: 0, 'processes.memory': 0, 'processes.memory.max': 0 });
  });
});

test('each recycling is counted once, and a thread is no process', async () => {
  const { dispatcher, metrics } = await traced(collector(), { threads: 1, recycle: { jobs: 2 } });
  for (let i = 0; i < 5; i++) await dispatcher.dispatch(echo, i);
  expect(await valuesOf(metrics)).toMatchObject({ 'threads.recycled': 2, threads: 1, processes: 0 });
});

test('a thread counts as stuck until it ends', async () => {
  const [{ dispatcher, metrics }, pipe] = [await traced(), usePipe()];
  const task = dispatcher.dispatch(blockOn, pipe.path);
  const release = await pipe.blocked();
  task.kill();
  await expect.poll(() => valuesOf(metrics), { timeout: 60_000 }).toMatchObject({ 'threads.stuck': 1, threads: 0 });
  await Promise.all([next(dispatcher, 'threadExit'), release()]);
  expect(await valuesOf(metrics)).toMatchObject({ 'threads.stuck': 0 });
});

test('the gauges go on for one dispatcher after another has stopped', async () => {
  const sink = collector();
  const [first, second] = [await traced(sink), await traced(sink)];
  for (const { dispatcher } of [first, second]) await dispatcher.dispatch(echo, 1);
  first.stop();
  expect(await valuesOf(sink.metrics)).toMatchObject({ threads: 1 });
});
