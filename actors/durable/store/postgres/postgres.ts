import { randomUUID } from 'node:crypto';
import type { Client } from 'pg';
import type { Clock, Deadline } from '../../../../core/index.js';
import { StoreError } from '../../../encoding/errors.js';
import { importPeer } from '../../../encoding/import-peer.js';
import { diagnose, nameOf } from '../../../encoding/server-url.js';
import { schemaOf } from '../location.js';
import type { Backend, Call } from '../store.js';
import { groupsOf, isNews, locksOf, ungroup } from './batch.js';
import { prepareSchema } from './schema.js';

/** How often the engine looks by itself, in milliseconds: while notifications are known to arrive, and while not. */
const POLL = { heard: 1_000, deaf: 200 };
const TIMEOUTS = { connectionTimeoutMillis: 5_000, query_timeout: 60_000 };
/** The server rolled the batch back to resolve a conflict with another, so it can simply be sent again. */
const CONFLICTS = new Set(['40P01', '40001']);
const MOST_TRIES = 10;
/** The answers together are more than the 256 MiB that one `jsonb` holds. That batch was rolled back too. */
const TOO_LARGE = '54000';

// PostgreSQL's text cannot hold U+0000, so that and U+0001 are stored as U+0001 and then U+0001 or U+0002.
// In JSON they are escapes, so the text is changed as a whole. Each pattern steps over the other escapes.
const conceal = (json: string): string =>
  json.includes('\\u000')
    ? json.replace(/\\(?:u000([01])|.)/g, (all, digit) => (digit ? `\\u0001\\u000${Number(digit) + 1}` : all))
    : json;
const reveal = (json: string): string =>
  json.includes('\\u0001')
    ? json.replace(/\\(?:u0001\\u000([12])|.)/g, (all, digit) => (digit ? `\\u000${digit - 1}` : all))
    : json;

class Postgres implements Backend {
  readonly isRemote = true;
  private readonly schema: string;
  private readonly token = randomUUID();
  private client: Client | undefined;
  private hasHeard = false;
  private poll: Deadline | undefined;

  constructor(
    private readonly url: URL,
    private readonly driver: typeof Client,
    private readonly clock: Clock,
    private readonly onChange: () => void,
  ) {
    this.schema = schemaOf(url);
  }

  async open(create: boolean): Promise<void> {
    await this.guarded((client) => prepareSchema(client, this.schema, nameOf(this.url), create));
    this.keepPolling();
  }

  async apply(calls: readonly Call[]): Promise<unknown[]> {
    const locks = JSON.parse(conceal(JSON.stringify(calls.flatMap(locksOf))));
    const groups = groupsOf(calls);
    const values = [conceal(JSON.stringify(groups)), locks, calls.some(isNews) ? this.token : null];
    const results: unknown[] | undefined = await this.guarded(async (client) => {
      const text = `SELECT ${client.escapeIdentifier(this.schema)}.apply($1, $2, $3)::text AS results`;
      for (let tries = 1; ; tries++) {
        try {
          return ungroup(groups, JSON.parse(reveal((await client.query(text, values)).rows[0].results)));
        } catch (error) {
          if (Object(error).code === TOO_LARGE && calls.length > 1) return undefined;
          if (!CONFLICTS.has(Object(error).code) || tries === MOST_TRIES) throw error;
        }
      }
    });
    const half = calls.length >> 1;
    return results ?? [...(await this.apply(calls.slice(0, half))), ...(await this.apply(calls.slice(half)))];
  }

  async close(): Promise<void> {
    this.poll?.cancel();
    await this.client?.end();
  }

  /** After any failure the connection is dropped, and the next call makes another. */
  private async guarded<T>(action: (client: Client) => Promise<T>): Promise<T> {
    try {
      return await action(this.client ?? (await this.connect()));
    } catch (error) {
      this.drop(this.client);
      throw error instanceof StoreError ? error : new StoreError(`The store ${diagnose(error, this.url)}`);
    }
  }

  private async connect(): Promise<Client> {
    const client = new this.driver({
      connectionString: this.url.href,
      application_name: 'callboard',
      keepAlive: true,
      ...TIMEOUTS,
    });
    this.client = client;
    client.on('error', () => this.drop(client));
    client.on('notification', ({ payload }) => {
      // Only its own proves the way: a pooler may deliver a stray one to whoever has the connection.
      if (payload === this.token) this.hasHeard = true;
      else this.onChange();
    });
    await client.connect();
    // A pooler may refuse this, or accept it and deliver nothing. The polling covers both.
    await client.query(`LISTEN ${client.escapeIdentifier(this.schema)}`).catch(() => {});
    return client;
  }

  private drop(client: Client | undefined): void {
    if (this.client === client) this.client = undefined;
    this.hasHeard = false;
    client?.end().catch(() => {});
  }

  private keepPolling(): void {
    this.poll = this.clock.after(this.hasHeard ? POLL.heard : POLL.deaf, () => {
      this.onChange();
      this.keepPolling();
    });
  }
}

/** Connects, and with `create` makes the store's schema if there is none. */
export async function openPostgres(url: URL, create: boolean, clock: Clock, onChange: () => void): Promise<Backend> {
  const { default: pg } = await importPeer(
    import('pg'),
    'pg',
    (message) => new StoreError(`A PostgreSQL store cannot be opened. ${message}`),
  );
  const backend = new Postgres(url, pg.Client, clock, onChange);
  await backend.open(create);
  return backend;
}
