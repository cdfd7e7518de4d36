import type * as BullMQ from 'bullmq';
import type { Client, Pool } from 'pg';
import { CONNECT_TIMEOUT, type Driver, type DriverSettings } from './driver.js';
import { RETENTION } from './messages.js';

const NOW = '(extract(epoch FROM clock_timestamp()) * 1000)::bigint';
/** Notes may be lost, so their commits need not wait for the disk. */
const UNSYNCED = "set_config('synchronous_commit', 'off', true)";

// An inbox is rows of BullMQ's event table. They are read by deleting them: its own reader keeps a cursor over a
// sequence, and so skips a row that commits after a later one.
const POST = `WITH posted AS (
    INSERT INTO event (queue, event, data, created_at_ms) VALUES ($1, 'notes', to_jsonb($2::text), ${NOW})
  ) SELECT pg_notify($1, ''), ${UNSYNCED}`;
const TAKE = `WITH taken AS (DELETE FROM event WHERE queue = $1 RETURNING id, data)
  SELECT data, ${UNSYNCED} FROM taken ORDER BY id`;
const REMOVE = 'SELECT id FROM unnest($2::text[]) AS id WHERE remove($1, id, false) = 0';
const SWEEP = `DELETE FROM event WHERE created_at_ms < ${NOW} - $1`;

const ignore = (): void => {};

/** Each worker sends its own LISTEN, and pg warns of a query that is sent during another. */
function queueQueries(client: Client): void {
  const query = client.query.bind(client);
  let last: Promise<unknown> = Promise.resolve();
  const queued = (text: string, values?: unknown[]): Promise<unknown> => {
    last = last.catch(ignore).then(() => query(text, values));
    return last;
  };
  Object.assign(client, { query: queued });
}

export function createPostgresDriver(bullmq: typeof BullMQ, settings: DriverSettings): Driver {
  let listener: Client | undefined;

  /** One pool and one listener for all queues. BullMQ would open both for each, and close them with each. */
  class SharedConnection extends bullmq.PostgresConnection {
    override async getListenClient(): ReturnType<BullMQ.PostgresConnection['getListenClient']> {
      const client = await super.getListenClient();
      if (listener === (client as unknown)) return client;
      listener = (client as unknown as Client).setMaxListeners(0);
      queueQueries(listener);
      listener.on(
        'notification',
        ({ channel, payload = '' }) => channel === settings.channel && settings.heard(payload),
      );
      await listener.query(`LISTEN ${listener.escapeIdentifier(settings.channel)}`);
      return client;
    }

    override async close(): Promise<void> {}

    end(): Promise<void> {
      const closing = super.close();
      // That has just removed every listener, and the socket can still fail.
      listener?.on('error', ignore);
      return closing;
    }
  }

  // Left in the URL, "options" would replace those by which BullMQ selects the schema.
  const url = new URL(settings.url);
  const options = url.searchParams.get('options') ?? undefined;
  if (options !== undefined) url.searchParams.delete('options');
  const config = {
    connectionString: url.href,
    options,
    schema: settings.namespace,
    migrate: true,
    application_name: 'callboard',
    keepAlive: true,
    connectionTimeoutMillis: CONNECT_TIMEOUT,
    query_timeout: 60_000,
  };
  const connection = new SharedConnection(config).setMaxListeners(0).on('error', settings.onError);
  const pool = connection.pool as unknown as Pool;
  // The pool hears the errors of idle clients only.
  pool.on('connect', (client) => client.on('error', ignore));

  return {
    options: { connection: {} },
    backend: (name, opts) => new bullmq.PostgresQueueBackend(connection, name, { ...opts, connection: config }),
    async open() {
      await connection.waitUntilReady();
      await connection.getListenClient();
    },
    async signal(channel, text) {
      await pool.query('SELECT pg_notify($1, $2)', [channel, text]);
    },
    async post(inbox, text) {
      await pool.query(POST, [inbox, text]);
    },
    async take(inbox) {
      // This replaces a listener that has dropped.
      await connection.getListenClient();
      return (await pool.query(TAKE, [inbox])).rows.map(({ data }) => data);
    },
    remove: async (queue, ids) => (await pool.query(REMOVE, [queue.name, ids])).rows.map(({ id }) => id),
    async sweep() {
      await pool.query(SWEEP, [RETENTION]);
    },
    close: () => connection.end(),
  };
}
