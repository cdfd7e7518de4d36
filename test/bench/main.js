import { availableParallelism, cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { report } from './harness/report.js';
import { runRounds } from './harness/rounds.js';
import { loadWorkloads } from './harness/workload.js';

const DEFAULT_ROUNDS = 5;

function refuse(problem) {
  console.error(`${problem}\nUsage: node test/bench/main.js [name filters] [--rounds N]`);
  process.exit(2);
}

function readArguments() {
  try {
    const { values, positionals } = parseArgs({ options: { rounds: { type: 'string' } }, allowPositionals: true });
    if (values.rounds === undefined) return { filters: positionals };
    if (!/^[1-9]\d*$/.test(values.rounds)) refuse(`--rounds must be a whole number above 0, not "${values.rounds}".`);
    return { filters: positionals, rounds: Number(values.rounds) };
  } catch (error) {
    refuse(error.message);
  }
}

const { filters, rounds } = readArguments();
const workloads = await loadWorkloads();
const matches = ({ id, name }, filter) => `${id} ${name}`.toLowerCase().includes(filter.toLowerCase());
for (const filter of filters) {
  if (workloads.some((workload) => matches(workload, filter))) continue;
  refuse(`No workload matches "${filter}". There are: ${workloads.map(({ id }) => id).join(', ')}.`);
}

console.log(`Node ${process.version}, ${process.platform}, ${availableParallelism()} cores, ${cpus()[0]?.model}`);
const tally = { met: 0, missed: 0, failed: 0 };
for (const workload of workloads) {
  if (filters.length > 0 && !filters.some((filter) => matches(workload, filter))) continue;
  console.log(`\n${workload.id}: ${workload.name}`);
  if (workload.skipped) console.log(`  SKIPPED: ${workload.skipped}`);
  try {
    const { lines, verdicts } = report(
      workload,
      await runRounds(workload, rounds ?? workload.rounds ?? DEFAULT_ROUNDS),
    );
    console.log(lines.join('\n'));
    for (const verdict of verdicts) tally[verdict.met ? 'met' : 'missed']++;
  } catch (error) {
    console.log(`  FAILED: ${error.message}`);
    tally.failed++;
  }
}

const seconds = Math.round(performance.now() / 1000);
console.log(`\nTargets: ${tally.met} met, ${tally.missed} missed. Workloads failed: ${tally.failed}. ${seconds} s.`);
// A missed target may be a busy machine. A wrong result or a crash never is.
if (tally.failed > 0) process.exitCode = 1;
