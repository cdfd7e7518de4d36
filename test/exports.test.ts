// What is exported is promised for good. These lists may grow, and must never shrink.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CallboardError } from 'callboard';
import { describe, expect, test } from 'vitest';
import { ROOT } from './support/process.ts';

const EXPORTS = {
  callboard: `ActorStoppedError BusyError CallboardError CancelledError ClosedError DeadlockError JobLoadError
    MailboxFullError NondeterminismError NotCloneableError QueueFullError RestartLimitError ThreadCrashedError
    TimeoutError all createAutoResetEvent createBackgroundWorker createChannel createCountdown createDelegate
    createDispatcher createEventedJob createManualResetEvent createMutex createSemaphore createSequencer
    createTaskSource createTimer defineActor defineJob fromBeginEnd fromCallback fromEvent fromJob fromModule
    parallelFor parallelForEach parallelMap parallelStream perThread race registerError spawn spawnPool supervise
    taskMachine toBeginEnd toCallback whenAll whenAny`,
  'callboard/testing': 'ExplorationError StepLimitError checkLinearizable explore schedules simulate withLatency',
  'callboard/workflow': `NotStorableError RunConflictError StoreError TakeoverLimitError UnknownRunError
    UnknownWorkflowError copyRuns defineWorkflow openEngine registerClass`,
  'callboard/cluster': 'ClusterError JobLostError NotStorableError connectCluster registerClass serveJobs',
  'callboard/plugin': 'default esbuild rolldown rollup vite webpack',
  'callboard/inspector': 'TelemetryError enableTelemetry openInspector',
};

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const manifest = JSON.parse(read('package.json'));
const reference = read('docs/reference.md');

test('the package has these entries and no others', () => {
  const entries = Object.keys(manifest.exports).map((path) => path.replace('.', 'callboard'));
  expect(entries.sort()).toEqual([...Object.keys(EXPORTS), 'callboard/package.json'].sort());
});

describe.each(Object.entries(EXPORTS))('%s', (entry, names) => {
  test('exports these values and no others', async () => {
    expect(Object.keys(await import(entry)).sort()).toEqual(names.split(/\s+/).sort());
  });

  test('has every value, type and error code in the reference', async () => {
    const values = await import(entry);
    const declarations = read(manifest.exports[entry.replace('callboard', '.')].require.types);
    const declared = [...declarations.matchAll(/export (?:type )?\{(.*?)\}/gs)].flatMap(([, list]) =>
      list.replace(/\w+ as /g, '').match(/\w+/g),
    );
    const codes = Object.values(values)
      .filter((value) => value.prototype instanceof CallboardError)
      .map((errorClass) => new errorClass('').code);
    const wanted = [...Object.keys(values), ...declared, ...codes].filter((name) => name !== 'type');
    expect(wanted.filter((name) => !reference.includes(`\`${name}\``))).toEqual([]);
  });
});
