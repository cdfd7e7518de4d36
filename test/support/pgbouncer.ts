import { onTestFinished } from 'vitest';
import { need } from './optional.ts';
import { LOOPBACK, onFreePort, openServerProcess } from './server-process.js';

/**
 * Starts a PgBouncer in transaction mode, on loopback, before the test's PostgreSQL at `url`, and gives the same URL
 * through it. It ends with the test, which is skipped without PgBouncer. `settings` are its own, such as
 * `{ default_pool_size: 1 }`, with which every client meets what another has left on the connection.
 */
export async function pgBouncerTo(url, settings = {}) {
  const program = await need('PgBouncer');
  const { port, username, password } = new URL(url);
  const server = openServerProcess('pgbouncer');
  // Which other signal ends it without waiting for its clients depends on its version.
  onTestFinished(() => server.close('SIGKILL'));
  const users = server.write('users', `"${decodeURIComponent(username)}" "${decodeURIComponent(password)}"\n`);

  function listen(listen_port) {
    const own = { listen_addr: LOOPBACK, listen_port, unix_socket_dir: '', auth_type: 'plain', auth_file: users };
    const lines = Object.entries({ pool_mode: 'transaction', ...settings, ...own }).map((pair) => pair.join(' = '));
    const file = ['[databases]', `* = host=${LOOPBACK} port=${port}`, '[pgbouncer]', ...lines, ''].join('\n');
    return server.start(program, [server.write('pgbouncer.ini', file)], /process up/);
  }

  return Object.assign(new URL(url), { port: await onFreePort(listen) }).href;
}
