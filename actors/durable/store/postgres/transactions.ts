// What shares a transaction with the application's own SQL. It runs on the engine's event loop, where that code is.

import { randomBytes } from 'node:crypto';
import type { Pool, PoolClient, QueryResult } from 'pg';
import { StoreError } from '../../../encoding/errors.js';
import { importPeer } from '../../../encoding/import-peer.js';
import { diagnose, nameOf } from '../../../encoding/server-url.js';
import { schemaOf } from '../location.js';
import type { SqlClient } from '../sql-client.js';
import type { Delivered, Delivery, NewRun, Post } from '../store.js';
import { conceal, reveal } from './text.js';

const CONNECTIONS = 10;
/** A node that freezes inside a transaction would keep the run's next owner waiting. */
const LONGEST_IDLE = '60s';
const IDLE_TOO_LONG = '25P03';
const NO_TRANSACTION = '25P01';
/** There is no such schema, or no such function. */
const NO_STORE = new Set(['3F000', '42883']);

/** One attempt of a `wf.transaction`. `key` is the same for all attempts. */
export interface TransactionStep {
  readonly id: string;
  readonly epoch: number;
  readonly key: string;
}

/** A failure of the store or of the connection. The step may have committed, and must look again. */
export class Interruption extends StoreError {}

const resultOf = <T>({ rows }: QueryResult): T => JSON.parse(reveal(rows[0].result ?? 'null'));

/** A query that `work` has left behind would commit by itself, or with the next step that has the connection. */
async function lend(client: PoolClient, work: (client: SqlClient) => Promise<string>): Promise<string> {
  let isOver = false;
  const query = (...values: unknown[]): unknown =>
    isOver
      ? Promise.reject(
          new TypeError('The client of wf.transaction was used after its body had ended. Await every query.'),
        )
      : Reflect.apply(client.query, client, values);
  const release = (): never => {
    throw new TypeError('wf.transaction releases its client by itself, so its body must not.');
  };
  const get = (_: unknown, key: PropertyKey): unknown =>
    key === 'query' ? query : key === 'release' ? release : Reflect.get(client, key);
  try {
    return await work(new Proxy(client, { get }) as SqlClient);
  } finally {
    isOver = true;
  }
}

export class Transactions {
  private readonly url: URL;
  private readonly schema: string;
  private pool: Promise<Pool> | undefined;
  private identity: string | undefined;

  constructor(location: string) {
    this.url = new URL(location);
    this.schema = `"${schemaOf(this.url).replaceAll('"', '""')}"`;
  }

  create(client: SqlClient, run: NewRun): Promise<string | null> {
    return this.writeWithin(client, 'create', run);
  }

  deliver(client: SqlClient, post: Post | Delivery): Promise<Delivered> {
    return this.writeWithin(client, 'deliver', post);
  }

  /** Gives the step's result in stored form: the one on record, or else what `work` gives, committed with its writes. */
  async step(step: TransactionStep, work: (client: SqlClient) => Promise<string>): Promise<string> {
    const client = await this.ours(async () => (await this.open()).connect());
    let failure: unknown;
    const note = (error: unknown): void => void (failure ??= error);
    client.on('error', note);
    let isSound = true;
    try {
      return await this.attempt(client, step, work);
    } catch (error) {
      await client.query('ROLLBACK').catch(() => (isSound = false));
      if (isSound) throw error;
      if ([failure, error].some((cause) => Object(cause).code === IDLE_TOO_LONG))
        throw new StoreError(
          `wf.transaction made no query for ${LONGEST_IDLE}, and was rolled back. Do slow work in a step.`,
        );
      // Whatever the body has made of it, the connection is at fault.
      throw this.interruption(failure ?? error);
    } finally {
      // One that is broken may have more errors to come.
      if (isSound) client.off('error', note);
      client.release(!isSound);
    }
  }

  /** It does not wait for a step that has been given up. */
  close(): void {
    this.pool?.then((pool) => pool.end()).catch(() => {});
  }

  private async attempt(
    client: PoolClient,
    step: TransactionStep,
    work: (client: SqlClient) => Promise<string>,
  ): Promise<string> {
    const { transaction, value: recorded } = await this.ours(async () => {
      // Now, since a body that starts a run could find no connection of the pool free for it.
      this.identity ??= await this.identify(client);
      await client.query(
        `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '${LONGEST_IDLE}'`,
      );
      return this.call<{ transaction?: string; value?: string | null }>(client, 'begin_step', step);
    });
    const misuse = (): TypeError =>
      new TypeError('wf.transaction commits by itself, so its body must not COMMIT or ROLLBACK.');
    if (recorded === null) throw misuse();
    const value = recorded ?? (transaction && (await lend(client, work)));
    if (value === undefined) throw new Interruption('The run is gone.');
    if (recorded === undefined) {
      const verdict = await this.call(client, 'end_step', { ...step, transaction, value }).catch((cause) => {
        if (Object(cause).code !== '25P02') throw cause;
        throw new TypeError(
          'A statement of wf.transaction has failed, so none of it can commit. Let the error through, or use a SAVEPOINT.',
        );
      });
      if (verdict === 'ended') throw misuse();
      if (verdict === 'lost') throw new Interruption('The run has gone to another engine, or has been killed.');
    }
    await client.query('COMMIT');
    return value;
  }

  private async writeWithin<T>(client: SqlClient, operation: string, argument: object): Promise<T> {
    this.identity ??= await this.ours(async () => this.identify(await this.open()));
    // No text can have been made to hold it.
    const tag = `$q${randomBytes(16).toString('hex')}$`;
    const values = [this.identity, operation, conceal(JSON.stringify(argument))].map((text) => tag + text + tag);
    try {
      // A savepoint fails outside a transaction. All is one message, so that no ROLLBACK of the caller's gets in between.
      const results = await client.query(
        `SAVEPOINT callboard; SELECT ${this.schema}.write_within(${values})::text AS result; RELEASE callboard`,
      );
      return resultOf(Object(results)[1]);
    } catch (cause) {
      const { code } = Object(cause);
      if (code === NO_TRANSACTION)
        throw new TypeError('"transaction" is in no transaction. Pass a client, not a pool, after BEGIN.', { cause });
      if (!NO_STORE.has(code)) throw cause;
      await client.query('ROLLBACK TO callboard');
      throw new StoreError(`"transaction" is on another database than the store, which is ${nameOf(this.url)}.`);
    }
  }

  private async identify(client: Pool | PoolClient): Promise<string> {
    return (await client.query(`SELECT ${this.schema}.identity()`)).rows[0].identity;
  }

  private async call<T>(client: PoolClient, name: string, argument: object): Promise<T> {
    const text = `SELECT ${this.schema}.${name}($1)::text AS result`;
    return resultOf(await client.query(text, [conceal(JSON.stringify(argument))]));
  }

  private open(): Promise<Pool> {
    const loading = (): Promise<{ default: { Pool: typeof Pool } }> =>
      importPeer(import('pg'), 'pg', (message) => new StoreError(message));
    return (this.pool ??= loading().then(({ default: pg }) => {
      const settings = { application_name: 'callboard', keepAlive: true, max: CONNECTIONS, allowExitOnIdle: true };
      return new pg.Pool({ connectionString: this.url.href, ...settings }).on('error', () => {});
    }));
  }

  private async ours<T>(action: () => Promise<T>): Promise<T> {
    try {
      return await action();
    } catch (cause) {
      throw this.interruption(cause);
    }
  }

  private interruption(cause: unknown): Interruption {
    return new Interruption(`The store ${diagnose(cause, this.url)}`);
  }
}
