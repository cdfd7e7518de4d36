import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { need } from './optional.ts';
import { pgBouncerTo } from './pgbouncer.ts';
import { PASSWORD, query, usePostgres } from './postgres.ts';
import { openPostgresServer } from './postgres-server.js';
import { application, ROOT, run, start } from './process.ts';

const support = (file) => JSON.stringify(join(ROOT, 'test/support', file));

describe('a PostgreSQL for tests', () => {
  const postgres = usePostgres({ socket: true, settings: { max_connections: 17, listen_addresses: '127.0.0.2' } });

  test('takes any setting but its address, and has a socket and its own programs', async () => {
    const { port, socketFolder, program } = postgres.server();
    const url = `postgres://postgres:${PASSWORD}@/postgres?host=${socketFolder}&port=${port}`;
    expect(await query(url, 'SHOW max_connections')).toEqual([{ max_connections: '17' }]);
    expect(await query(url, 'SHOW listen_addresses')).toEqual([{ listen_addresses: '127.0.0.1' }]);
    expect(await run(program('pg_dump'), [await postgres.database()])).toMatchObject({ code: 0, stderr: '' });
  });

  test('recovers as from a crash after an immediate stop, and only then', async () => {
    const url = await postgres.database();
    // Recovery empties an unlogged table.
    await query(url, 'CREATE UNLOGGED TABLE notes AS SELECT 1');
    await postgres.stop().then(postgres.start);
    expect(await query(url, 'TABLE notes')).toHaveLength(1);
    await postgres.stop({ immediate: true }).then(postgres.start);
    expect(await query(url, 'TABLE notes')).toHaveLength(0);
  });

  test('can stand behind a PgBouncer, whose clients share a connection', async () => {
    const url = await pgBouncerTo(await postgres.database(), { default_pool_size: 1 });
    await query(url, 'LISTEN left_behind');
    expect(await query(url, 'SELECT pg_listening_channels() AS name')).toEqual([{ name: 'left_behind' }]);
  });

  test('says why it could not start', async () => {
    await need('PostgreSQL');
    await expect(openPostgresServer({ settings: { no_such_setting: 1 } })).rejects.toThrow(/no_such_setting/);
  });

  test('ends, and its folder goes, when the process that started it is killed', async () => {
    await need('PostgreSQL');
    const script = `import { openPostgresServer } from ${support('postgres-server.js')};
      const server = await openPostgresServer({ socket: true });
      console.log(server.socketFolder, server.url());`;
    const owner = start(process.execPath, ['--input-type=module', '--eval', script]);
    const [, folder, url] = await owner.printed(/(.+) (postgres:\S+)\n/);
    expect(readFileSync(join(folder, 'data/postmaster.pid'), 'utf8')).toContain('ready');
    owner.kill('SIGKILL');
    await expect.poll(() => existsSync(folder), { timeout: 60_000 }).toBe(false);
    await expect(query(url, 'SELECT')).rejects.toThrow();
  });
});

describe('a run that lacks a program', () => {
  function runTests(tests, CALLBOARD_TEST_ALL) {
    const files = {
      'vitest.config.js': `import { createSkipReporter } from ${support('skip-reporter.ts')};
        export default { test: { testTimeout: 0, reporters: ['default', createSkipReporter()] } };`,
      'some.test.js': `import { test } from 'vitest';
        import { useRedis } from ${support('redis.ts')};
        const redis = useRedis();
        test('needs nothing', () => {});
        ${tests}`,
    };
    const env = { PATH: '', NO_COLOR: '1', CALLBOARD_TEST_REDIS: '', CALLBOARD_TEST_ALL };
    const cwd = application(files, ['vitest']);
    return run(process.execPath, ['node_modules/vitest/vitest.mjs', 'run'], { cwd, env });
  }
  const NEEDS_REDIS = "test('needs Redis', () => redis.url());";

  test('runs the tests that do not need it, and ends by saying how to install it', async () => {
    const { code, stdout } = await runTests(NEEDS_REDIS, '');
    expect(stdout).toMatch(/1 passed \| 1 skipped.*Skipped 1 test.*apt install redis-server.*some.test.js \(1\)\n$/s);
    expect(code).toBe(0);
  });

  test('fails under CALLBOARD_TEST_ALL', async () => {
    expect(await runTests(NEEDS_REDIS, '1')).toMatchObject({ code: 1, stderr: expect.stringContaining('Needs Redis') });
  });

  test('fails under CALLBOARD_TEST_ALL for any other skipped test too', async () => {
    const ended = await runTests("test.skip('forgotten', () => {});", '1');
    expect(ended).toMatchObject({ code: 1, stdout: expect.stringContaining('allows no skipped test') });
  });
});
