// Plain JavaScript with no test runner, since the benchmarks use it too.

import { randomUUID } from 'node:crypto';
import { realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { requireProgram } from './programs.js';
import { LOOPBACK, onFreePort, openServerProcess } from './server-process.js';

const READY = /ready to accept (read-only )?connections/;
const [FAST_SHUTDOWN, IMMEDIATE_SHUTDOWN] = ['SIGINT', 'SIGQUIT'];

/**
 * Starts a new PostgreSQL on loopback, whose superuser is "postgres". It syncs each commit, as any does by default.
 *
 * - `settings`: server settings, such as `{ max_connections: 20 }`. Where it listens is not among them.
 * - `socket`: whether it listens on a unix socket too, in `socketFolder`. Default: false.
 * - `password`: the superuser's. Default: a random one.
 */
export async function openPostgresServer({ settings = {}, socket = false, password = randomUUID() } = {}) {
  const programs = dirname(realpathSync(await requireProgram('PostgreSQL')));
  const program = (name) => join(programs, name);
  const server = openServerProcess('postgres');
  const data = join(server.folder, 'data');
  const socketFolder = socket ? server.folder : undefined;

  function listen(port) {
    const all = { ...settings, port, listen_addresses: LOOPBACK, unix_socket_directories: socketFolder ?? '' };
    const flags = Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
    return server.start(program('postgres'), ['-D', data, ...flags], READY);
  }

  let port;
  try {
    const login = ['--username=postgres', '--auth=password', `--pwfile=${server.write('password', password)}`];
    await server.run(program('initdb'), ['-D', data, ...login, '--encoding=UTF8', '--locale=C', '--no-sync']);
    port = await onFreePort(listen);
  } catch (error) {
    await server.close();
    throw error;
  }

  return {
    port,
    socketFolder,
    url: (database = 'postgres') =>
      `postgres://postgres:${encodeURIComponent(password)}@${LOOPBACK}:${port}/${database}`,
    /** The path of a program of the same installation, such as "pg_dump". */
    program,
    /** With `immediate`, it stops as in a crash: there is no checkpoint, and the next start recovers from the log. */
    stop: ({ immediate = false } = {}) => server.stop(immediate ? IMMEDIATE_SHUTDOWN : FAST_SHUTDOWN),
    /** Starts it again, with the same port and data. */
    start: () => listen(port),
    /** Stops it, and removes its data. */
    close: () => server.close(IMMEDIATE_SHUTDOWN),
  };
}
