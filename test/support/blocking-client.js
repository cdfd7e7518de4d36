// The thread behind the blocking client of stores.ts.

import { workerData } from 'node:worker_threads';
import pg from 'pg';

const { url, port, answered } = workerData;
const client = new pg.Client(url);
const connected = client.connect();

port.on('message', async ({ text, values }) => {
  try {
    await connected;
    port.postMessage({ rows: (await client.query(text, values)).rows });
  } catch (error) {
    port.postMessage({ error: error.message });
  }
  Atomics.store(answered, 0, 1);
  Atomics.notify(answered, 0);
});
