import type * as ChildProcesses from 'node:child_process';
import { writeFileSync } from 'node:fs';
import type { ResourceLimits } from 'node:worker_threads';
import { builtIn } from '../../libraries.js';
import { bootstrap } from '../start-worker.js';
import type { ThreadSetup } from '../thread.js';
import { PROCESS_MARK } from '../whereabouts.js';
import { Descriptor } from './descriptors.js';

/**
 * A thread of the child's that does as `endTree` once the parent is gone, however busy or blocked the job is. It is
 * source text, since it must run before anything is imported, and in any bundle.
 */
const LIFELINE = `const fs = require('node:fs');
  const attempt = (action) => { try { action(); } catch {} };
  const end = (pid) => {
    attempt(() => fs.readdirSync('/proc/' + pid + '/task').forEach((task) =>
      fs.readFileSync('/proc/' + pid + '/task/' + task + '/children', 'utf8').match(/\\d+/g)?.forEach(end)));
    for (const target of [-pid, +pid]) attempt(() => process.kill(target, 'SIGKILL'));
  };
  new (require('node:net').Socket)({ fd: ${Descriptor.Lifeline} }).on('error', () => {}).on('close', () => end(process.pid)).resume();`;

/** As the first `--import`, since one of the user's may hang. The threads and forks of a job inherit the flag. */
const START_LIFELINE = `import { isMainThread, Worker } from 'node:worker_threads';
  if (isMainThread && process.argv[1] === '${PROCESS_MARK}')
    new Worker(${JSON.stringify(LIFELINE)}, { eval: true, execArgv: [], env: {} }).unref();`;

/** Node's flags that say what to run, or that only one process can have. The second kind may have a value next. */
const OWN_FLAG = /^(--inspect|--debug|--test|--watch|--check$|-c$|--interactive|-i$|--experimental-test-coverage)/;
const OWN_FLAG_WITH_VALUE = /^(-e|-p|-pe|--eval|--print|--input-type|--run|--inspect-port|--watch-path)(=|$)/;
const DEBUGGER_FLAG = /(?<=^|\s)--inspect(-brk|-wait)?(=\S*)?(?=\s|$)/g;

/** ts-node adds itself and its own flags, so that a fork runs through it. */
const TS_NODE = /ts-node[\\/]dist[\\/](bin|child[\\/]child-entrypoint)\.js$/;

function inheritedFlags(): string[] {
  let isOwn = false;
  const end = process.execArgv.findIndex((word) => TS_NODE.test(word));
  return process.execArgv.slice(0, end < 0 ? undefined : end).filter((word) => {
    // A word that is no flag is the value of the one before.
    if (word.startsWith('-')) isOwn = OWN_FLAG.test(word) || OWN_FLAG_WITH_VALUE.test(word);
    return !isOwn;
  });
}

function limitFlags({ maxOldGenerationSizeMb, maxYoungGenerationSizeMb, stackSizeMb }: ResourceLimits = {}): string[] {
  const flags = {
    'max-old-space-size': maxOldGenerationSizeMb,
    'max-semi-space-size': maxYoungGenerationSizeMb && maxYoungGenerationSizeMb / 3,
    // In kilobytes, and within the 8 MB that systems give a main thread.
    'stack-size': stackSizeMb && Math.min(stackSizeMb, 7) * 1024,
  };
  return Object.entries(flags).flatMap(([name, value]) => (value ? `--${name}=${Math.ceil(value)}` : []));
}

/** Comes before any value is serialized for a child, which Bun cannot do. */
export function requireProcesses(): void {
  if (process.platform === 'win32' || 'bun' in process.versions || 'deno' in process.versions) {
    throw new Error("isolation 'process' needs Node on Linux, macOS or another Unix. Use isolation 'thread' here.");
  }
}

/** Starts a child in a session of its own, which keeps Ctrl-C from it and makes its descendants a group. */
export function startProcess({ env, resourceLimits }: ThreadSetup, tickets: number): ChildProcesses.ChildProcess {
  // What -e adds to the globals would make ES modules take themselves for CommonJS.
  const script = `for (const name of ['require', 'module', 'exports', '__filename', '__dirname']) delete globalThis[name];
    (async () => { ${bootstrap()} })();`;
  const { spawn, spawnSync } = builtIn<typeof ChildProcesses>('child_process');
  const lifeline = `--import=data:text/javascript,${encodeURIComponent(START_LIFELINE)}`;
  const args = [lifeline, ...inheritedFlags(), ...limitFlags(resourceLimits), '-e', script, PROCESS_MARK];
  const child = spawn(process.execPath, args, {
    stdio: ['ignore', 'inherit', 'pipe', 'pipe', 'pipe', 'pipe', tickets],
    env: { ...process.env, NODE_OPTIONS: process.env.NODE_OPTIONS?.replace(DEBUGGER_FLAG, ''), ...env },
    detached: true,
  }).on('error', () => {});
  // Node would say why only in a later tick.
  if (child.pid === undefined)
    throw spawnSync(process.execPath, ['--version']).error ?? new Error('The system refused.');
  try {
    // So that Linux, when it is out of memory, ends a worker and not its supervisor.
    writeFileSync(`/proc/${child.pid}/oom_score_adj`, '1000', { flag: 'r+' });
  } catch {
    // Other systems have no such thing.
  }
  return child;
}
