import { randomBytes } from 'node:crypto';
import type { Client, QueryResult } from 'pg';
import type { Clock } from '../../../../core/index.js';
import { StoreError } from '../../../encoding/errors.js';
import { importPeer } from '../../../encoding/import-peer.js';
import { diagnose, nameOf } from '../../../encoding/server-url.js';
import { schemaOf } from '../location.js';
import type { News } from '../news.js';
import { type Backend, type Call, FORMAT, isRead, refusals } from '../store.js';
import { locksOf, mayMeetGates } from './batch.js';
import { Connection } from './connection.js';
import { readFormat1 } from './format-1.js';
import { Prelude, WRONG_ISOLATION } from './functions/calls.js';
import { grouped } from './groups.js';
import { noticeOf, signed } from './notice.js';
import { formatOf, migrate } from './schema.js';
import { conceal, reveal } from './text.js';

/** The server rolled the batch back to resolve a conflict with another, so it can simply be sent again. */
const CONFLICTS = new Set(['40P01', '40001', '55P03']);
const MOST_TRIES = 10;
/** Bad data, a broken constraint, or more than the 256 MiB that one `jsonb` holds. */
const REFUSAL = /^(22|23|54)/;

class Postgres implements Backend {
  readonly isRemote = true;
  private format = 0;
  /** Whether the database's own level of isolation is another than the one that the functions need. */
  private setsIsolation = false;

  constructor(
    private readonly url: URL,
    private readonly connection: Connection,
  ) {}

  async open(create: boolean): Promise<void> {
    await this.guarded(async (client) => {
      await this.review(client, create);
      if (this.format === 0)
        throw new StoreError(`There is no store in the schema "${schemaOf(this.url)}" of ${nameOf(this.url)}.`);
    });
    this.connection.keepPolling();
  }

  apply(calls: readonly Call[]): Promise<unknown[]> {
    return this.guarded(async (client) => {
      if (this.format < FORMAT) await this.review(client, !calls.every(isRead));
      if (this.format < FORMAT) {
        try {
          return await readFormat1(client, schemaOf(this.url), calls);
        } catch (error) {
          // Another node may have upgraded it in between.
          await this.review(client, false);
          if (this.format < FORMAT) throw error;
        }
      }
      const groups = grouped(calls.map((call) => signed(call, this.connection.token)));
      const locks = JSON.parse(conceal(JSON.stringify(calls.flatMap(locksOf))));
      const notice = noticeOf(calls, this.connection.token);
      if (notice) this.connection.keepPolling(true);
      const locksGates = calls.some(mayMeetGates);
      const prelude = calls.every(isRead) ? 0 : Prelude.EmptiesOutbox + (locksGates ? Prelude.LocksGates : 0);
      const news = notice && conceal(JSON.stringify(notice));
      return groups.resultsOf(await this.send(client, groups.calls, locks, news, prelude));
    });
  }

  close(): Promise<void> {
    return this.connection.close();
  }

  /** Learns the format. Only a node that means to write upgrades it, since that stops the nodes of the one before. */
  private async review(client: Client, upgrades: boolean): Promise<void> {
    const place = [client, schemaOf(this.url), nameOf(this.url)] as const;
    this.format = await formatOf(...place);
    if (!upgrades || this.format === FORMAT) return;
    await migrate(...place);
    this.format = FORMAT;
  }

  private async send(
    client: Client,
    groups: unknown[],
    locks: string[],
    news: string | null,
    prelude: number,
  ): Promise<unknown[]> {
    const json = conceal(JSON.stringify(groups));
    const select = (values: string): string =>
      `SELECT ${client.escapeIdentifier(schemaOf(this.url))}.apply_batch(${values}, ${prelude})::text AS results`;
    // Two statements go in one message only with no parameters. A setting of the session would not pass a pooler.
    const isolated = async (): Promise<QueryResult> => {
      // No text can have been made to hold it.
      const tag = `$q${randomBytes(16).toString('hex')}$`;
      const literal = (text: string): string => tag + text + tag;
      const values = `${literal(json)}, ARRAY[${locks.map(literal)}]::text[], ${news === null ? 'NULL' : literal(news)}`;
      return Object(await client.query(`SET TRANSACTION ISOLATION LEVEL READ COMMITTED; ${select(values)}`))[1];
    };
    for (let tries = 1; ; tries++) {
      try {
        const { rows } = await (this.setsIsolation
          ? isolated()
          : client.query(select('$1, $2, $3'), [json, locks, news]));
        return JSON.parse(reveal(rows[0].results));
      } catch (error) {
        const { code } = Object(error);
        this.setsIsolation ||= code === WRONG_ISOLATION;
        if (!(CONFLICTS.has(code) || code === WRONG_ISOLATION) || tries === MOST_TRIES) throw error;
      }
    }
  }

  private async guarded<T>(action: (client: Client) => Promise<T>): Promise<T> {
    try {
      return await this.connection.use(action);
    } catch (cause) {
      if (cause instanceof StoreError) throw cause;
      const error = new StoreError(`The store ${diagnose(cause, this.url)}`);
      if (REFUSAL.test(Object(cause).code)) refusals.add(error);
      throw error;
    }
  }
}

/** Connects. With `create`, the schema is made or upgraded now. Without, it must exist, and is upgraded by the first write. */
export async function openPostgres(
  url: URL,
  create: boolean,
  clock: Clock,
  onChange: (news?: News) => void,
): Promise<Backend> {
  const { default: pg } = await importPeer(
    import('pg'),
    'pg',
    (message) => new StoreError(`A PostgreSQL store cannot be opened. ${message}`),
  );
  const backend = new Postgres(url, new Connection(url, schemaOf(url), pg.Client, clock, onChange));
  await backend.open(create);
  return backend;
}
