import { execFile } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const RELEASE = '43c2032';
export const NO_RELEASE = `Needs git, and the commit ${RELEASE}. Run "git fetch --unshallow".`;

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const run = (cwd, program, ...args) => promisify(execFile)(program, args, { cwd });

/** Builds the first release from this repository's history, into an empty folder. Gives false without that commit. */
export async function buildRelease(folder) {
  const archive = join(folder, 'release.tar');
  try {
    await run(ROOT, 'git', 'archive', `--output=${archive}`, RELEASE);
  } catch {
    return false;
  }
  await run(folder, 'tar', '-xf', archive);
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  await run(folder, process.execPath, 'bundle.js');
  return true;
}
