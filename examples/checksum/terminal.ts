import { existsSync, realpathSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const isFolder = (path: string): boolean => !!statSync(path, { throwIfNoEntry: false })?.isDirectory();

/** The absolute paths of DIR and FILE. Exits with 2 if the command line is wrong. */
export function readArguments(): { dir: string; out: string | undefined } {
  try {
    const { values, positionals } = parseArgs({ options: { out: { type: 'string' } }, allowPositionals: true });
    // npm changes to the project's folder, and leaves the caller's in INIT_CWD.
    const locate = (path: string): string => resolve(process.env.INIT_CWD ?? '.', path);
    const dir = locate(positionals[0] ?? fileURLToPath(new URL('../../node_modules', import.meta.url)));
    const out = values.out === undefined ? undefined : locate(values.out);
    if (positionals.length > 1) throw new Error('Give one directory at most.');
    for (const path of [dir, dirname(out ?? dir)]) if (!isFolder(path)) throw new Error(`${path} is not a directory.`);
    if (out && isFolder(out)) throw new Error(`${out} is a directory.`);
    // With links resolved, an older manifest inside DIR is recognised and left out.
    return { dir: realpathSync(dir), out: out && existsSync(out) ? realpathSync(out) : out };
  } catch (error) {
    console.error(`${(error as Error).message}\nUsage: npm start -- [DIR] [--out FILE]`);
    process.exit(2);
  }
}

let drawn = -1;

export function drawBar(done: number, total: number): void {
  const percent = Math.floor((100 * done) / total);
  if (!process.stderr.isTTY || percent === drawn) return;
  drawn = percent;
  process.stderr.write(`\r[${'#'.repeat(percent / 4).padEnd(25)}] ${done}/${total}`);
}

export function clearBar(): void {
  if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');
}
