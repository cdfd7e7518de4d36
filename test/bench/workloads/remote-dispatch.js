import { setTimeout as sleep } from 'node:timers/promises';
import { checkAll, timed, times } from '../harness/measure.js';
import { withPostgres } from '../workflows/stores.js';

const JOBS = 2_000;
const THREADS = 2;
const CONCURRENCY = 16;

/** `doubleAll(numbers)` gives their results, as a client learns them from the server. */
async function jobsPerSecond(doubleAll) {
  await doubleAll(times(JOBS / 4, (n) => n));
  const { result, ms } = await timed(() => doubleAll(times(JOBS, (n) => n)));
  checkAll(result, JOBS, (n) => n * 2);
  return JOBS / (ms / 1000);
}

export default {
  name: '2,000 tiny jobs through a local PostgreSQL to 2 threads, beside bare BullMQ with Piscina',
  unit: 'jobs/s',
  better: 'higher',
  target: { within: 1.2 },
  rounds: 3,
  contenders: {
    callboard: () =>
      withPostgres(async (url) => {
        const { createDispatcher } = await import('#callboard');
        const { connectCluster, serveJobs } = await import('#callboard/cluster');
        const { double } = await import('../pools/callboard-jobs.js');
        const dispatcher = createDispatcher({ threads: THREADS });
        try {
          await serveJobs(dispatcher, { url, jobs: [double], concurrency: CONCURRENCY });
          const cluster = await connectCluster(dispatcher, { url });
          return await jobsPerSecond((numbers) => Promise.all(numbers.map((n) => cluster.dispatch(double, n))));
        } finally {
          await dispatcher.close();
        }
      }),
    bullmq: () =>
      withPostgres(async (connectionString) => {
        const { createPostgresBackend, Queue, QueueEvents, Worker } = await import('bullmq');
        const pool = (await import('../pools/piscina.js')).open({ threads: THREADS });
        const options = { connection: { connectionString, migrate: true } };
        const queue = new Queue('double', options, createPostgresBackend);
        await queue.waitUntilReady();
        const events = new QueueEvents('double', { ...options, lastEventId: '0' }, createPostgresBackend);
        const run = ({ data }) => pool.run('double', data.n);
        const worker = new Worker('double', run, { ...options, concurrency: CONCURRENCY }, createPostgresBackend);
        const results = new Map();
        let unfinished = 0;
        events.on('completed', ({ jobId, returnvalue }) => results.set(jobId, returnvalue));
        worker.on('completed', () => unfinished--);
        try {
          return await jobsPerSecond(async (numbers) => {
            unfinished = numbers.length;
            const jobs = await queue.addBulk(numbers.map((n) => ({ name: 'double', data: { n } })));
            while (unfinished > 0) await sleep(5);
            // On PostgreSQL, events can be skipped, and waitUntilFinished would then wait for ever.
            return Promise.all(jobs.map(async ({ id }) => results.get(id) ?? (await queue.getJob(id)).returnvalue));
          });
        } finally {
          await Promise.all([worker, events, queue, pool].map((part) => part.close()));
        }
      }),
  },
};
