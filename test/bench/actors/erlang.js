import { execFile } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const SOURCES = fileURLToPath(new URL('erlang', import.meta.url));
const run = promisify(execFile);
const isInstalled = (process.env.PATH ?? '').split(delimiter).some((folder) => existsSync(join(folder, 'erl')));

/** The milliseconds that a call of `erlang/bench.erl` prints. The VM has no name, so it opens no socket. */
async function timeInErlang(call) {
  const cwd = await mkdtemp(join(tmpdir(), 'callboard-bench-'));
  try {
    await run('erlc', ['-Werror', ...readdirSync(SOURCES).map((file) => join(SOURCES, file))], { cwd });
    const { stdout } = await run('erl', ['-noshell', '-eval', `bench:${call}, halt().`], { cwd });
    return Number.parseFloat(stdout);
  } finally {
    await rm(cwd, { recursive: true, force: true });
  }
}

/** The workload with `gen_server` as one more peer, where Erlang is installed. */
export function besideErlang(call, workload) {
  if (!isInstalled) return { ...workload, skipped: 'gen_server, since "erl" is not on the PATH. Install Erlang/OTP.' };
  return {
    ...workload,
    target: { times: 2, peer: 'gen_server' },
    contenders: { ...workload.contenders, gen_server: () => timeInErlang(call) },
  };
}
