import type { Pool, PoolClient, QueryResult, QueryResultRow } from 'pg';
import { CONNECT_TIMEOUT } from '../driver.js';

/** One of them listens. */
const MOST_CONNECTIONS = 11;
const OPTIONS = {
  max: MOST_CONNECTIONS,
  application_name: 'callboard',
  keepAlive: true,
  keepAliveInitialDelayMillis: 10_000,
  connectionTimeoutMillis: CONNECT_TIMEOUT,
  query_timeout: 60_000,
};
/** BullMQ takes a statement that fails for a job that has failed, so none may fail for the server's defaults. */
const SETTINGS = [
  'statement_timeout = 0',
  'lock_timeout = 0',
  'standard_conforming_strings = on',
  // A process that freezes in a transaction must not keep its locks.
  "idle_in_transaction_session_timeout = '10s'",
];
/** PostgreSQL 13 has no such setting. */
const STAY_WHILE_IDLE = `SELECT set_config('idle_session_timeout', '0', false)
  WHERE current_setting('idle_session_timeout', true) IS NOT NULL`;

/** One connection, while it is lent. */
export interface Session {
  readonly client: PoolClient;
  /** Whether a pooler stands between, so that nothing may outlast a transaction. */
  readonly isPooled: boolean;
}

/** Connections on which statements find the schema and the settings that BullMQ assumes. */
export class Sessions {
  /** Opens a transaction that has those settings. */
  readonly begin: string;
  private readonly setUp: string;
  private readonly pool: Pool;
  private readonly known = new WeakMap<PoolClient, Session>();

  constructor(Driver: typeof Pool, url: URL, schema: string, onError: (error: unknown) => void) {
    const set = (scope: string): string =>
      [...SETTINGS, `search_path = "${schema}"`].map((setting) => `SET ${scope} ${setting}`).join('; ');
    this.begin = `BEGIN ISOLATION LEVEL READ COMMITTED; ${set('LOCAL')}`;
    this.setUp = `${set('SESSION')}; SET default_transaction_isolation = 'read committed'; ${STAY_WHILE_IDLE}`;
    this.pool = new Driver({ connectionString: url.href, ...OPTIONS }).on('error', onError);
    // The pool hears the errors of idle clients only.
    this.pool.on('connect', (client) => client.on('error', () => {}));
  }

  /** The caller must release its client. */
  async borrow(): Promise<Session> {
    const client = await this.pool.connect();
    try {
      return this.known.get(client) ?? (await this.greet(client));
    } catch (error) {
      client.release(true);
      throw error;
    }
  }

  /** After a failure the connection is dropped, and with it any transaction. */
  async use<T>(action: (session: Session) => Promise<T>): Promise<T> {
    const session = await this.borrow();
    try {
      const result = await action(session);
      session.client.release();
      return result;
    } catch (error) {
      session.client.release(true);
      throw error;
    }
  }

  query<Row extends QueryResultRow>(text: string, values: unknown[] = []): Promise<QueryResult<Row>> {
    return this.use(async ({ client, isPooled }) => {
      if (isPooled) await client.query(this.begin);
      const result = await client.query<Row>(text, values);
      if (isPooled) await client.query('COMMIT');
      return result;
    });
  }

  end(): Promise<void> {
    return this.pool.end();
  }

  private async greet(client: PoolClient): Promise<Session> {
    // A pooler makes up the process id that it greets with.
    const { rows } = await client.query<{ pid: number }>('SELECT pg_backend_pid() AS pid');
    const session = { client, isPooled: rows[0]?.pid !== Object(client).processID };
    if (!session.isPooled) await client.query(this.setUp);
    this.known.set(client, session);
    return session;
  }
}
