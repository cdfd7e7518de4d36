import { expect, test } from 'vitest';
import { open } from '../support/dispatcher.js';
import { chaos } from './fixtures/jobs.js';
import { counters } from './fixtures/latch.js';

const JOBS = 50_000;
const WAVE = 1_000;

function seeded(seed) {
  let state = seed;
  return (below) => (state = (state * 48_271) % 0x7fff_ffff) % below;
}

function actFor(roll) {
  if (roll < 3) return 'exit';
  if (roll < 6) return 'stuck';
  if (roll < 30) return 'poll';
  if (roll < 200) return 'throw';
  return roll < 600 ? 'async' : 'return';
}

function isRight({ id, act, task, ends, disturbed }, runs) {
  if (ends !== 1 || runs[id] > 1) return false;
  if (task.state === 'cancelled') return disturbed;
  if (task.state === 'completed') return runs[id] === 1 && task.result.id === id;
  return runs[id] === 1 && (act === 'exit' ? task.error.code === 'ERR_THREAD_CRASHED' : task.error.id === id);
}

test('W1: among 50,000 jobs with cancels, kills and exits, each ends once, with its own outcome', async () => {
  const dispatcher = open({ threads: 3 });
  const [random, runs, jobs] = [seeded(20_240_611), counters(JOBS), []];
  const disturb = (job, how) => {
    job.disturbed = true;
    job.task[how]();
  };
  const submit = (id) => {
    const act = actFor(random(10_000));
    const input = { id, act, runs, padding: random(500) === 0 ? 'x'.repeat(50_000) : '' };
    const task = dispatcher.dispatch(chaos, input, { priority: random(50) === 0 ? 1 : 0, grace: 50 });
    const job = { id, act, task, ends: 0, disturbed: false };
    const [roll, offset] = [random(1_000), random(8)];
    task.catch(() => {});
    task.on('state', (state) => {
      if (state !== 'running') job.ends++;
      else if (act === 'poll' || act === 'stuck') disturb(job, roll < 100 ? 'kill' : 'cancel');
      // A near neighbour is likely to be at a thread, where the cancel races with the claim.
      else if (roll < 50 && jobs[id + offset]) disturb(jobs[id + offset], roll < 2 ? 'kill' : 'cancel');
    });
    jobs.push(job);
  };
  while (jobs.length < JOBS) {
    for (let i = 0; i < WAVE; i++) submit(jobs.length);
    for (let i = 0; i < 10; i++) disturb(jobs.at(-1 - random(WAVE)), 'cancel');
    await jobs.at(-WAVE / 2).task.wait();
  }
  await dispatcher.close();
  expect(jobs.filter((job) => !isRight(job, runs)).map(({ id, act, task }) => [id, act, task.error])).toEqual([]);
  const { completed, faulted, cancelled, ...left } = dispatcher.stats();
  expect(completed + faulted + cancelled).toBe(JOBS);
  expect(Math.min(completed, faulted, cancelled)).toBeGreaterThan(500);
  expect(left).toEqual({ threads: 0, busyThreads: 0, stuckThreads: 0, queued: 0, pending: 0, running: 0 });
});
