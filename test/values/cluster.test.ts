import { serveJobs } from 'callboard/cluster';
import { expect, test } from 'vitest';
import { client } from '../cluster/rig.ts';
import { failure, open } from '../support/dispatcher.ts';
import { useRedis } from '../support/redis.ts';
import { double, Money, refuse, tip } from './fixtures/jobs.js';
import { warnings } from './rig.ts';

const redis = useRedis();

test("an instance reaches a node's thread, and comes back as progress, in a result and in an error", async () => {
  warnings();
  const url = redis.url();
  await serveJobs(open(), { url, jobs: [double, refuse, tip] });
  const cluster = await client(url);
  const task = cluster.dispatch(double, { price: new Money(2n) });
  const progress = [];
  task.on('progress', (price) => progress.push(price.cents));
  expect([(await task).get('total')[0].cents, progress]).toEqual([4n, [2n]]);
  expect((await failure(cluster.dispatch(refuse, new Money(3n)))).price.cents).toBe(3n);
  expect((await failure(cluster.dispatch(tip))).message).toContain('Tip, which is not registered');
});
