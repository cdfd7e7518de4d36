import { join, relative } from 'node:path';
import { enableTelemetry } from 'callboard/inspector';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { open } from '../support/dispatcher.ts';
import { folder } from '../support/process.ts';
import { collector, traced } from './rig.ts';

const sync = defineWorkflow('sync', (_, wf) => wf.receive('go'), { limit: { key: (key) => key, concurrency: 1 } });
const attributes = { 'callboard.workflow': 'sync' };
const pointsOf = (points = []) => points.map(({ attributes, value }) => ({ attributes, value }));

test('the backlog is by workflow, counts a store once, and covers engines that opened before or after', async () => {
  const [dispatcher, sink, store] = [open(), collector(), join(folder(), 'runs.db')];
  const before = await openEngine(dispatcher, { store, workflows: [sync] });
  await enableTelemetry(dispatcher, sink.providers);
  const twin = await openEngine(dispatcher, { store: relative('.', store) });
  const other = await openEngine(dispatcher, { store: ':memory:', workflows: [sync] });
  for (const key of ['a', 'a', 'a', 'b']) await before.start(sync, key);
  for (const key of ['a', 'a']) await other.start(sync, key);
  const backlog = async () => {
    const metrics = await sink.metrics();
    return ['waiting', 'running'].flatMap((name) => pointsOf(metrics[`callboard.backlog.${name}`]));
  };
  await expect.poll(backlog, { timeout: 60_000 }).toEqual([3, 3].map((value) => ({ attributes, value })));
  await Promise.all([before.close(), twin.close()]);
  expect(await backlog()).toEqual([1, 1].map((value) => ({ attributes, value })));
});

test('a wait is recorded once for each run that starts', async () => {
  const { dispatcher, metrics } = await traced();
  const engine = await openEngine(dispatcher, { store: ':memory:', workflows: [sync] });
  const first = await engine.start(sync, 'a');
  const second = await engine.start(sync, 'a', { delay: 1 });
  await (await engine.start(sync, 'a')).cancel();
  await dispatcher.sleep(60);
  for (const run of [first, second]) await engine.send(run.id, 'go');
  await second.result();
  const points = pointsOf((await metrics())['callboard.run.queue.duration']);
  expect(points).toEqual([{ attributes, value: expect.objectContaining({ count: 2 }) }]);
  const { createdAt, endedAt } = await second.info();
  expect(points[0].value.max).toBeGreaterThan(0.05);
  expect(points[0].value.min).toBeLessThan((endedAt - createdAt) / 1_000);
});
