// The system is asked, and not the process, which cannot answer while its job is busy or blocked.

import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import type { Runtime } from '../../core/index.js';

const KB = 1_024;
const PS_TIMEOUT = 2_000;

/** Not through Node's pool for files, which the program may have filled. The kernel answers from memory. */
function fromProc(pid: number): [number, number][] {
  try {
    const [, resident] = /^VmRSS:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8')) ?? [];
    return resident ? [[pid, Number(resident) * KB]] : [];
  } catch {
    return [];
  }
}

function fromPs(pids: readonly number[]): Promise<[number, number][]> {
  const args = ['-o', 'pid=', '-o', 'rss=', '-p', pids.join(',')];
  return new Promise<string>((resolve) => execFile('/bin/ps', args, { timeout: PS_TIMEOUT }, (_, out) => resolve(out)))
    .catch(() => '')
    .then((out) => [...out.matchAll(/(\d+) +(\d+)\n/g)].map(([, pid, size]) => [Number(pid), Number(size) * KB]));
}

/** The ids of a dispatcher's child processes, the stuck ones too. A simulation has none. */
export function processesOf({ pool, probe }: Runtime): number[] {
  const stuck = [...pool.departures.stuck.keys()].map(({ thread, isolation }) => ({ id: thread.id, isolation }));
  return probe ? [] : [...pool.list(), ...stuck].flatMap(({ id, isolation }) => (isolation === 'process' ? id : []));
}

/** The resident bytes of each process. One that has just ended, or cannot be read, is left out. */
export async function readMemory(pids: readonly number[]): Promise<Map<number, number>> {
  return new Map(process.platform === 'linux' || pids.length === 0 ? pids.flatMap(fromProc) : await fromPs(pids));
}

/** The sum and the largest of what `readMemory` gave. */
export function summarize(memory: ReadonlyMap<number, number>): { total: number; largest: number } {
  const sizes = [...memory.values()];
  return { total: sizes.reduce((sum, size) => sum + size, 0), largest: Math.max(0, ...sizes) };
}
