// Preloaded into an HTTP service under test, with --expose-gc. It takes orders over IPC, and answers each.

import { subscribe } from 'node:diagnostics_channel';
import { isMainThread, Worker } from 'node:worker_threads';

/** Oldest first. */
const living = new Set();
const dying = new Set();
const dead = [];
let timer;
let requests = 0;
let successes = 0;
let onRequest;

function killOldest() {
  const [worker] = living;
  if (!living.delete(worker)) return;
  successes = 0;
  dead.push(new WeakRef(worker));
  const exit = worker.terminate().then(() => dying.delete(exit));
  dying.add(exit);
}

const orders = {
  /** Kills at each tick by which `spared` requests have succeeded since the last kill. */
  killEvery({ ms, spared }) {
    timer = setInterval(() => successes >= spared && killOldest(), ms).unref();
  },
  async ceaseFire() {
    clearInterval(timer);
    await Promise.all(dying);
  },
  async awaitRequests(count) {
    while (requests < count) await new Promise((resolve) => (onRequest = resolve));
  },
  measure() {
    // Weak references and buffers that one collection finds dead are freed by the next.
    globalThis.gc();
    globalThis.gc();
    const retained = dead.filter((worker) => worker.deref()).length;
    return { ...process.memoryUsage(), kills: dead.length, living: living.size, retained };
  },
};

if (isMainThread) {
  process.on('worker', (worker) => {
    // The thread of a module loader is announced too, and the process exits with it.
    if (worker.constructor !== Worker) return;
    living.add(worker);
    worker.once('exit', () => living.delete(worker));
  });
  subscribe('http.server.request.start', () => {
    requests++;
    onRequest?.();
  });
  subscribe('http.server.response.finish', ({ response }) => response.statusCode === 200 && successes++);
  process.on('message', async ([order, value]) => process.send((await orders[order](value)) ?? {}));
  process.channel.unref();
}
