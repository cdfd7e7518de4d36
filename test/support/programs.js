// The programs that some tests need and npm does not install. Plain JavaScript, since the benchmarks use it too.

import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { accessSync, constants, existsSync, mkdirSync, readdirSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { promisify } from 'node:util';

export const IS_ROOT = process.getuid?.() === 0;

/**
 * To add a program, add a row. It is looked for in this order: the path in the environment's `variable`, each of its
 * `commands` on the PATH, the paths that `elsewhere()` gives, and the package `condaForge` if micromamba is there.
 */
const PROGRAMS = {
  PostgreSQL: {
    variable: 'CALLBOARD_TEST_POSTGRES',
    commands: ['postgres'],
    elsewhere: () => newestFirst('/usr/lib/postgresql').map((folder) => join(folder, 'bin/postgres')),
    condaForge: 'postgresql=18',
    install: 'Run "apt install postgresql", or install micromamba',
  },
  PgBouncer: {
    variable: 'CALLBOARD_TEST_PGBOUNCER',
    commands: ['pgbouncer'],
    // Debian puts it where only root's PATH looks.
    elsewhere: () => ['/usr/sbin/pgbouncer'],
    install: 'Run "apt install pgbouncer"',
  },
  Redis: {
    variable: 'CALLBOARD_TEST_REDIS',
    commands: ['redis-server'],
    install: 'Run "apt install redis-server"',
  },
  Chromium: {
    variable: 'CALLBOARD_TEST_CHROMIUM',
    commands: ['chromium', 'chromium-browser', 'google-chrome'],
    install: 'Run "apt install chromium"',
  },
  prlimit: {
    variable: 'CALLBOARD_TEST_PRLIMIT',
    commands: ['prlimit'],
    install: 'Run "apt install util-linux" (Linux only)',
  },
  'a newer Node': {
    variable: 'CALLBOARD_TEST_NODE',
    commands: [],
    // It must strip types, and a Node that does has node:sqlite too.
    elsewhere: () => (process.features.typescript ? [process.execPath] : []),
    install: 'Run the tests on Node 24',
  },
  // The first whose node:sqlite needs no flag.
  'Node 22.13': {
    variable: 'CALLBOARD_TEST_NODE_22_13',
    commands: [],
    condaForge: 'nodejs=22.13',
    condaCommand: 'node',
    install: 'Install micromamba',
  },
};

function newestFirst(parent) {
  const versions = existsSync(parent) ? readdirSync(parent) : [];
  return versions.sort((a, b) => b - a).map((version) => join(parent, version));
}

function isExecutable(path) {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function onPath(command) {
  const folders = (process.env.PATH ?? '').split(delimiter).filter(Boolean);
  return folders.map((folder) => resolve(folder, command)).find(isExecutable);
}

/** Root's servers run as another user, who cannot read root's home. */
export const cacheFolder = () =>
  join(process.env.XDG_CACHE_HOME || (IS_ROOT ? '/var/cache' : join(homedir(), '.cache')), 'callboard-tests');

/** The folder of a package's programs, which is installed on first use. Undefined without micromamba. */
async function fromCondaForge(spec) {
  const micromamba = onPath('micromamba');
  if (!micromamba) return undefined;
  const link = join(cacheFolder(), spec.replace('=', '-'));
  if (existsSync(link)) return join(link, 'bin');

  // An environment cannot be moved, so each caller fills its own, and the first to finish links to it. Nobody sees
  // half of one, and a killed caller leaves no lock behind.
  const prefix = `${link}.${randomUUID()}`;
  mkdirSync(cacheFolder(), { recursive: true });
  try {
    const channel = ['--override-channels', '--channel', 'conda-forge'];
    await promisify(execFile)(micromamba, ['create', '--yes', '--quiet', '--prefix', prefix, ...channel, spec]);
    symlinkSync(prefix, link);
  } catch (cause) {
    rmSync(prefix, { recursive: true, force: true });
    if (!existsSync(link)) throw new Error(`Could not install ${spec} as ${link}: ${cause.message}`, { cause });
  }
  return join(link, 'bin');
}

/** The path of a program, or undefined if this machine has no way to it. */
export async function findProgram(name) {
  const { variable, commands, elsewhere, condaForge, condaCommand = commands[0] } = PROGRAMS[name];
  const chosen = process.env[variable];
  if (chosen) {
    if (isExecutable(chosen)) return resolve(chosen);
    throw new Error(`${variable} must be the path of a program, not "${chosen}".`);
  }
  const own = commands.map(onPath).find(Boolean) ?? elsewhere?.().find(isExecutable);
  if (own || !condaForge) return own;
  const folder = await fromCondaForge(condaForge);
  return folder && join(folder, condaCommand);
}

/** Says that a program is missing, and how to get it. */
export function missing(name) {
  const { install, variable } = PROGRAMS[name];
  return `Needs ${name}. ${install}, or set ${variable} to the program's path.`;
}

/** The path of a program that the caller cannot do without. */
export async function requireProgram(name) {
  const path = await findProgram(name);
  if (!path) throw new Error(missing(name));
  return path;
}
