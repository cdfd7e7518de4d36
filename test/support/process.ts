import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFailed, onTestFinished, vi } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** A folder with these files, removed with the test. */
export function folder(files = {}) {
  const path = realpathSync(mkdtempSync(join(tmpdir(), 'callboard-')));
  onTestFinished(() => rmSync(path, { recursive: true, force: true }));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(path, name)), { recursive: true });
    writeFileSync(join(path, name), text);
  }
  return path;
}

/** A file for log.js, removed with the test. */
export const logFile = () => join(folder({ log: '' }), 'log');

/** An application with these files, in which callboard and the named packages are installed. */
export function application(files, packages = []) {
  const path = folder({ 'package.json': '{ "type": "module" }', ...files });
  mkdirSync(join(path, 'node_modules'));
  symlinkSync(ROOT, join(path, 'node_modules/callboard'));
  for (const name of packages) {
    mkdirSync(dirname(join(path, 'node_modules', name)), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules', name), join(path, 'node_modules', name));
  }
  return path;
}

/** Starts a process that ends with the test at the latest. `ended` gives its code and output. */
export function start(command, args, options = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(VITEST|npm_|FORCE_COLOR)/.test(name));
  const child = spawn(command, args, { ...options, env: { ...Object.fromEntries(inherited), ...options.env } });
  onTestFinished(() => void child.kill('SIGKILL'));
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  const ended = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));
  /** Resolves with the match once the output has one. */
  const printed = async (pattern, name = 'stdout') => {
    while (!pattern.test(output[name])) {
      const exit = await Promise.race([once(child[name], 'data').then(() => undefined), ended]);
      if (exit && !pattern.test(output[name])) throw new Error(`It ended without ${pattern}: ${JSON.stringify(exit)}`);
    }
    return pattern.exec(output[name]);
  };
  return Object.assign(child, { ended, printed, output });
}

export const run = (command, args, options = {}) => start(command, args, options).ended;
export const node = (cwd, ...args) => run(process.execPath, args, { cwd });

/** One that has ended is listed until it is reaped, which in a container may be never. */
function isAlive(pid) {
  const stat =
    process.platform === 'linux' ? ['cut', '-d ', '-f3', `/proc/${pid}/stat`] : ['ps', '-ostat=', `-p${pid}`];
  return /^[^ZX]/.test(String(spawnSync(stat[0], stat.slice(1)).stdout).trim());
}

/** Resolves once none of these processes is left. If one stays, the test fails, and ends it. */
export function allEnded(pids) {
  onTestFailed(() => {
    for (const pid of pids.filter(isAlive)) process.kill(pid, 'SIGKILL');
  });
  return vi.waitUntil(() => !pids.some(isAlive), { timeout: 60_000, interval: 10 });
}
