import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect } from 'vitest';
import { install, pack } from '../support/package.ts';
import { ROOT, start } from '../support/process.ts';

/** An application with the fixtures and the packed package, for the tests of one file. */
export function useInstalled() {
  const base = realpathSync(mkdtempSync(join(tmpdir(), 'callboard-')));
  const app = join(base, 'app');
  const bin = join(app, 'node_modules/.bin/callboard');
  beforeAll(async () => {
    mkdirSync(join(base, 'project'));
    cpSync(join(ROOT, 'test/command/fixtures'), app, { recursive: true });
    writeFileSync(join(app, 'package.json'), '{ "type": "module" }');
    await install(app, '--omit=optional', await pack(join(base, 'project')));
    for (const name of ['better-sqlite3', 'pg', 'bullmq', 'tsx'])
      symlinkSync(join(ROOT, 'node_modules', name), join(app, 'node_modules', name));
  });
  afterAll(() => rmSync(base, { recursive: true, force: true }));

  /** The command, with this store in its environment. */
  function on(store = '') {
    const options = { cwd: app, env: { CALLBOARD_STORE: store, CALLBOARD_JOBS: '' } };
    const launch = (...args) => start(bin, args, options);
    const call = (...args) => launch(...args).ended;
    return {
      launch,
      call,
      async json(...args) {
        const result = await call(...args, '--json');
        expect(result, result.stderr).toMatchObject({ code: 0 });
        return JSON.parse(result.stdout);
      },
      async worker(...args) {
        const worker = launch('worker', ...args);
        await worker.printed(/Serving/);
        return worker;
      },
    };
  }
  return { app, on };
}
