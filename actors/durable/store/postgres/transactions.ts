// What shares a transaction with the application's own SQL. It runs on the engine's event loop, where that code is.

import type { Pool, PoolClient } from 'pg';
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
const NO_TRANSACTION = '25P01';
/** There is no such schema, or no such function. */
const NO_STORE = new Set(['3F000', '42883']);

/** One attempt of a `wf.transaction`. `key` is the same for all attempts. */
export interface TransactionStep {
  readonly id: string;
  readonly epoch: number;
  readonly key: string;
}

/** A failure of ours, before or after the user's code. The step may have committed, and must look again. */
export class Interruption extends StoreError {}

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
    const ignore = (): void => {};
    client.on('error', ignore);
    let isClean = false;
    try {
      const value = await this.attempt(client, step, work);
      isClean = true;
      return value;
    } finally {
      isClean ||= await client.query('ROLLBACK').then(
        () => true,
        () => false,
      );
      // One that is broken may have more errors to come.
      if (isClean) client.off('error', ignore);
      client.release(!isClean);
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
      await client.query(
        `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '${LONGEST_IDLE}'`,
      );
      return this.call<{ transaction?: string; value?: string | null }>(client, 'begin_step', step);
    });
    const misuse = (): TypeError =>
      new TypeError('wf.transaction commits by itself, so its body must not COMMIT or ROLLBACK.');
    if (recorded === null) throw misuse();
    const value = recorded ?? (transaction && (await work(client as SqlClient)));
    if (value === undefined) throw new Interruption('The run is gone.');
    if (recorded === undefined) {
      const verdict = await this.call(client, 'end_step', { ...step, transaction, value }).catch((cause) => {
        if (Object(cause).code !== '25P02') throw this.interruption(cause);
        throw new TypeError(
          'A statement of wf.transaction has failed, so none of it can commit. Let the error through, or use a SAVEPOINT.',
        );
      });
      if (verdict === 'ended') throw misuse();
      if (verdict === 'lost') throw new Interruption('The run has gone to another engine, or has been killed.');
    }
    await client.query('COMMIT').catch((cause) => {
      // The server has refused, as for a deferred constraint. After any other failure, nobody knows.
      throw Object(cause).severity === 'ERROR' ? cause : this.interruption(cause);
    });
    return value;
  }

  private async writeWithin<T>(client: SqlClient, operation: string, argument: object): Promise<T> {
    this.identity ??= await this.ours(
      async () => (await (await this.open()).query(`SELECT ${this.schema}.identity()`)).rows[0].identity,
    );
    await client.query('SAVEPOINT callboard').catch((cause) => {
      if (Object(cause).code !== NO_TRANSACTION) throw cause;
      throw new TypeError('"transaction" is in no transaction. Pass a client, not a pool, after BEGIN.', { cause });
    });
    try {
      const result = await this.call<T>(client, 'write_within', this.identity, operation, argument);
      await client.query('RELEASE callboard');
      return result;
    } catch (cause) {
      if (!NO_STORE.has(Object(cause).code)) throw cause;
      await client.query('ROLLBACK TO callboard');
      throw new StoreError(`"transaction" is on another database than the store, which is ${nameOf(this.url)}.`);
    }
  }

  private async call<T>(client: Pick<SqlClient, 'query'> | PoolClient, name: string, ...values: unknown[]): Promise<T> {
    const texts = values.map((value) => (typeof value === 'string' ? value : conceal(JSON.stringify(value))));
    const text = `SELECT ${this.schema}.${name}(${texts.map((_, index) => `$${index + 1}`)})::text AS result`;
    const { rows } = await (client as SqlClient).query<{ result: string | null }>(text, texts);
    return JSON.parse(reveal(rows[0]?.result ?? 'null'));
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
