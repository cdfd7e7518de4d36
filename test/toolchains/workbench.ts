// Projects that have the packed package, in a folder that has the tools of `tools/package.json`.

import { createHash, randomUUID } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { install, pack, succeed } from '../support/package.ts';
import { folder, ROOT, run } from '../support/process.ts';
import { cacheFolder } from '../support/programs.js';

const MANIFESTS = join(ROOT, 'test/toolchains/tools');
/** No tool reports to its makers or looks for updates. */
const QUIET = { NEXT_TELEMETRY_DISABLED: '1', DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1', NO_COLOR: '1' };

/** They are installed once for each lock file, outside the checkout, whose own packages a project must not find. */
async function installTools() {
  const hash = createHash('sha256').update(readFileSync(join(MANIFESTS, 'package-lock.json')));
  const link = join(cacheFolder(), `toolchains-${hash.digest('hex').slice(0, 12)}`);
  if (existsSync(link)) return realpathSync(link);
  const place = `${link}.${randomUUID()}`;
  cpSync(MANIFESTS, place, { recursive: true });
  await succeed(place, 'npm', 'ci', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund');
  if (!existsSync(link)) symlinkSync(place, link);
  return place;
}

function write(place, files) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(place, name)), { recursive: true });
    writeFileSync(join(place, name), typeof text === 'string' ? text : JSON.stringify(text));
  }
}

export function useWorkbench() {
  const bench = {};
  let scratch;
  beforeAll(async () => {
    bench.tools = await installTools();
    scratch = join(bench.tools, `projects-${randomUUID()}`);
    bench.tarball = await pack(join(scratch, 'source'));
    write(join(scratch, 'empty'), { 'package.json': {} });
    await install(join(scratch, 'empty'), '--omit=optional', bench.tarball);
  }, 1_200_000);
  afterAll(() => scratch && rmSync(scratch, { recursive: true, force: true }));

  /** The path of a file of the tools. */
  bench.tool = (path) => join(bench.tools, 'node_modules', path);

  const versionOf = (name) => JSON.parse(readFileSync(bench.tool(`${name}/package.json`), 'utf8')).version;

  /** A project with these files. `sqlite` adds better-sqlite3, as it was built for the checkout. If it `isApart`, it finds no tool. */
  bench.project = (files, { sqlite = false, isApart = false } = {}) => {
    const path = isApart ? folder() : join(scratch, randomUUID());
    cpSync(join(scratch, 'empty'), path, { recursive: true, verbatimSymlinks: true });
    onTestFinished(() => rmSync(path, { recursive: true, force: true }));
    write(path, {
      ...files,
      'package.json': { dependencies: { callboard: `file:${bench.tarball}` }, ...files['package.json'] },
    });
    rmSync(join(path, 'package-lock.json'));
    if (sqlite) symlinkSync(join(ROOT, 'node_modules/better-sqlite3'), join(path, 'node_modules/better-sqlite3'));
    return {
      path,
      run: (command, ...args) => run(command, args, { cwd: path, env: QUIET }),
      node: (...args) => run(process.execPath, args, { cwd: path, env: QUIET }),
      build: (...args) => succeed(path, 'env', 'NEXT_TELEMETRY_DISABLED=1', process.execPath, ...args),
      /** Installs these tools in the project itself. */
      add: (...names) => install(path, '--ignore-scripts', ...names.map((name) => `${name}@${versionOf(name)}`)),
      /** Copies a folder of it to a place with no `node_modules`, and deletes the project. */
      deploy(output) {
        const target = folder();
        cpSync(join(path, output), target, { recursive: true, verbatimSymlinks: true });
        rmSync(path, { recursive: true });
        return target;
      },
    };
  };
  return bench;
}
