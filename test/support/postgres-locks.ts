// Stopping a PostgreSQL session at a chosen point.

import pg from 'pg';
import { expect, onTestFinished } from 'vitest';
import { query } from './postgres.ts';

/** Runs the statement in a transaction that stays open, and gives the function that ends it. */
export async function hold(url, statement) {
  const client = new pg.Client(url);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(`BEGIN; ${statement}`);
  return () => client.query('COMMIT');
}

/** Resolves once this many sessions of the database wait for a lock. */
export function waiters(url, count) {
  const sql = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
  return expect.poll(() => query(url, sql), { timeout: 100_000, interval: 10 }).toHaveLength(count);
}

/** Makes a migration stop once it has locked the tables, until the function that this gives is called. */
export async function pauseMigration(url) {
  await query(
    url,
    `CREATE FUNCTION public.pause() RETURNS event_trigger LANGUAGE plpgsql SET lock_timeout = 0
       AS $$ BEGIN PERFORM pg_advisory_xact_lock_shared(1); END $$;
     CREATE EVENT TRIGGER pause ON ddl_command_end EXECUTE FUNCTION public.pause()`,
  );
  return hold(url, 'SELECT pg_advisory_xact_lock(1)');
}
