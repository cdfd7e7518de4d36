import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { useProgram } from './optional.ts';
import { openPostgresServer } from './postgres-server.js';

export { freePort } from './server-process.js';

export const PASSWORD = 'pass-for-tests';

/** The rows of one statement. */
export async function query(url, text) {
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

const NOTIFICATION = 'A'.charCodeAt(0);

/**
 * A way to the test's server that can fail: `cut()` breaks it, `stall()` lets nothing through and says nothing, and
 * `mend()` undoes either. If it is `deaf`, it delivers no notifications, like a transaction pooler.
 */
export async function relayTo(url, { deaf = false } = {}) {
  const target = new URL(url);
  const sockets = new Set();
  let state = 'open';
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: Number(target.port), noDelay: true });
    const end = () => state === 'stalled' || [near, far].map((socket) => socket.destroy());
    for (const socket of [near, far]) sockets.add(socket.on('error', end).on('end', end));
    if (state === 'cut') end();
    near.on('data', (data) => state === 'open' && far.write(data));
    let rest = Buffer.alloc(0);
    far.on('data', (data) => {
      // A message is a byte for its type, and then its length.
      for (rest = Buffer.concat([rest, data]); rest.length >= 5 && rest.length > rest.readInt32BE(1); ) {
        const message = rest.subarray(0, 1 + rest.readInt32BE(1));
        rest = rest.subarray(message.length);
        if (deaf && message[0] === NOTIFICATION) relay.withheld++;
        else if (state === 'open') near.write(message);
      }
    });
  });
  const reset = (next) => {
    state = next;
    for (const socket of sockets) socket.destroy();
    sockets.clear();
  };
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    reset('cut');
    server.close();
  });
  const relay = {
    url: Object.assign(new URL(url), { port: server.address().port }).href,
    withheld: 0,
    cut: () => reset('cut'),
    stall: () => void (state = 'stalled'),
    mend: () => reset('open'),
  };
  return relay;
}

/**
 * A PostgreSQL server on loopback for the tests of one file, with the options of `openPostgresServer`. Without
 * PostgreSQL, a test that calls any of these is skipped, and the others run.
 */
export function usePostgres(options = {}) {
  const server = useProgram('PostgreSQL', () => openPostgresServer({ password: PASSWORD, ...options }));
  let count = 0;
  return {
    /** The URL of a new, empty database. */
    async database() {
      const name = `test_${++count}`;
      await query(server().url(), `CREATE DATABASE ${name}`);
      return server().url(name);
    },
    stop: (how?) => server().stop(how),
    start: () => server().start(),
    /** What `openPostgresServer` gave. */
    server,
  };
}
