import { existsSync, readFileSync } from 'node:fs';

/** The CPU time of other processes is read from Linux's /proc. */
export const HAS_CPU = existsSync('/proc/self/schedstat');

export async function query(url, text) {
  const { default: pg } = await import('pg');
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

/** Gives a function that reads the microseconds of CPU that the server's present processes have used since. */
export async function serverCpu(url) {
  const lasting = "pid <> pg_backend_pid() AND backend_type NOT IN ('autovacuum worker', 'io worker')";
  const processes = HAS_CPU ? await query(url, `SELECT pid FROM pg_stat_activity WHERE ${lasting}`) : [];
  const read = () =>
    processes.reduce((sum, { pid }) => sum + Number.parseInt(readFileSync(`/proc/${pid}/schedstat`, 'utf8'), 10), 0);
  const before = read();
  return () => (read() - before) / 1000;
}
