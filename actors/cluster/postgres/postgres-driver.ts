import type * as BullMQ from 'bullmq';
import type { Pool } from 'pg';
import type { Driver, DriverSettings } from '../driver.js';
import { RETENTION } from '../messages.js';
import { News } from './news.js';
import { prepareSchema } from './schema.js';
import { Sessions } from './sessions.js';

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

/** The classes of error that are about a statement's data: it is malformed, or beyond a limit. */
const BAD_DATA = /^(22|54)...$/;

type Backend = BullMQ.PostgresQueueBackend;

export function createPostgresDriver(
  bullmq: typeof BullMQ,
  Connections: typeof Pool,
  settings: DriverSettings,
): Driver {
  const sessions = new Sessions(Connections, settings.url, settings.namespace, settings.onError);
  const news = new News(sessions, settings);
  let mayCreate = false;

  const query = <Row extends object>(text: string, values?: unknown[]): Promise<{ rows: Row[] }> =>
    sessions.query<Row>(text, values).finally(() => news.expect());

  /** One pool and one listener for all queues. BullMQ would open both for each, and close them with each. */
  class SharedConnection extends bullmq.PostgresConnection {
    // The driver is open before it has any queue.
    override async waitUntilReady(): Promise<void> {}

    override async getListenClient(): ReturnType<BullMQ.PostgresConnection['getListenClient']> {
      await news.open();
      return news as never;
    }

    override async close(): Promise<void> {}

    async end(): Promise<void> {
      news.close();
      await Promise.all([super.close(), sessions.end()]);
    }
  }

  class QueueBackend extends bullmq.PostgresQueueBackend {
    /** BullMQ's fast way makes a sequence and temporary tables. Its way for a flow of jobs makes nothing. */
    override async addJobs(entries: Parameters<Backend['addJobs']>[0]): Promise<string[]> {
      if (mayCreate) return super.addJobs(entries);
      const place = { queueName: this.qualifiedName, prefix: '', parentKeyOpts: {} };
      const replies = await this.addFlow(entries.map(({ job, jobId }) => ({ ...place, jobData: job, jobId })));
      for (const [error] of replies) if (error) throw error;
      return entries.map(({ jobId }) => jobId);
    }

    override waitForJob(timeout: number): ReturnType<Backend['waitForJob']> {
      news.queues.add(this.qualifiedName);
      return super.waitForJob(timeout);
    }
  }

  // BullMQ knows a pool by these methods. With the overrides above, it calls only the first.
  const pool = { query, connect() {}, end() {}, on() {} } as unknown as BullMQ.PgPool;
  const connection = new SharedConnection(pool).setMaxListeners(0);
  news.on('lost', () => connection.emit('listenerinvalidated'));

  return {
    options: { connection: {} },
    backend: (name, opts) => new QueueBackend(connection, name, { ...opts, connection: pool }),
    async open() {
      ({ mayCreate } = await prepareSchema(bullmq, sessions, settings.namespace));
      await news.open();
    },
    async signal(channel, text) {
      await query('SELECT pg_notify($1, $2)', [channel, text]);
    },
    async post(inbox, text) {
      await query(POST, [inbox, text]);
    },
    async take(inbox) {
      // This replaces a listener that has dropped.
      await news.open();
      return (await query<{ data: string }>(TAKE, [inbox])).rows.map(({ data }) => data);
    },
    remove: async (queue, ids) => (await query<{ id: string }>(REMOVE, [queue.name, ids])).rows.map(({ id }) => id),
    isHopeless: async (error) => BAD_DATA.test(Object(error).code),
    async sweep() {
      await query(SWEEP, [RETENTION]);
    },
    close: () => connection.end(),
  };
}
