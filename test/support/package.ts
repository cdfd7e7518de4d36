// Nothing here needs a running test, so that a file can pack and install once for all of its tests.

import { execFile } from 'node:child_process';
import { cpSync, existsSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ROOT } from './process.ts';

/** Runs a program, and gives its output. If it fails, the error has that. */
export async function succeed(cwd, command, ...args) {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(VITEST|npm_)/.test(name)));
  try {
    return (await promisify(execFile)(command, args, { cwd, env, timeout: 500_000 })).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  }
}

/** The project as it is now, with nothing built or installed. Packing the checkout would rebuild it under other tests. */
export async function copyProject(copy) {
  const files = await succeed(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of files.split('\0')) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(copy, file));
  }
  return copy;
}

/** Packs a copy of the project in that folder, and gives the tarball's path. */
export async function pack(copy) {
  await copyProject(copy);
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  await succeed(copy, 'npm', 'pack');
  const tarball = readdirSync(copy).find((name) => name.endsWith('.tgz'));
  return join(copy, tarball);
}

export const install = (app, ...args) =>
  succeed(app, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', ...args);
