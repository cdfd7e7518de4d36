import { createHash } from 'node:crypto';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createDispatcher, TimeoutError } from 'callboard';
import { copyRuns, openEngine } from 'callboard/workflow';
import { afterAll, beforeEach, describe, expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.ts';
import { usePostgres } from '../support/postgres.ts';
import { folder } from '../support/process.ts';
import { FORMAT_1, recordOf, restorePostgres, restoreSqlite } from './format-1.ts';
import { CLOCK_READINGS, OUTCOMES } from './outcomes.ts';
import { YEARLY } from './program/families.js';
import { PaymentError, richError, richValue } from './program/values.js';
import { WORKFLOWS } from './program/workflows.js';
import { calls } from './program/world.js';
import { readRuns } from './stored-runs.js';

test('the fixtures are as the release wrote them', () => {
  const hash = createHash('sha256');
  for (const name of readdirSync(FORMAT_1).sort()) hash.update(readFileSync(new URL(name, FORMAT_1)));
  expect(hash.digest('hex')).toBe('8b0db74ebdc2ad73139d7910e2418a22a88b67b307cb9b5d019f85f550555861');
});

/** The tests of one store. They share an engine, which resumes all its runs at once, as after an upgrade. */
function resumes(kind, restore) {
  const record = recordOf(kind);
  const faults = [];
  let dispatcher;
  let engine;
  let found;

  // Not in beforeAll, where the lack of a server could not skip the tests.
  beforeEach(async () => {
    if (engine) return;
    const store = await restore();
    calls.length = 0;
    await dispatcher?.close({ cancel: true });
    dispatcher = createDispatcher({ threads: 2 });
    dispatcher.on('unhandledFault', (error) => faults.push(error));
    const client = await openEngine(dispatcher, { store, create: false });
    found = await readRuns(client).finally(() => client.close());
    engine = await openEngine(dispatcher, { store, create: false, workflows: WORKFLOWS, schedules: [YEARLY] });
  });
  afterAll(async () => {
    await dispatcher?.close({ cancel: true });
    expect(faults).toEqual([]);
  });

  const resultOf = async (id) => (await engine.get(id)).result();
  const childrenOf = async (parent) => (await engine.list({ parent })).map(({ id }) => id);
  const familyOf = async (id) => [id, ...(await Promise.all((await childrenOf(id)).map(familyOf))).flat()];

  test('a client sees every run as the release saw it', () => {
    expect(found).toMatchObject(record.runs);
    expect(Object.keys(found)).toEqual(Object.keys(record.runs));
  });

  test('every run without a parent has its test', () => {
    const apart = ['clock', 'grandparent', 'yearly@2020-01-01T00:00:00.000Z'];
    const roots = Object.values(record.runs).filter(({ parent }) => !parent);
    expect(roots.map(({ id }) => id).sort()).toEqual([...OUTCOMES.map(({ id }) => id), ...apart].sort());
  });

  for (const { id, caught, retry, send = [], result, error, calls: wanted = [], newKeys = [] } of OUTCOMES) {
    test(`a run caught ${caught} ends as it must, and repeats no recorded step`, async () => {
      const run = await engine.get(id);
      if (retry) await run.retry();
      for (const [type, payload] of send) await engine.send(id, type, payload);
      if (error) expect(await failure(run.result())).toStrictEqual(error);
      else expect(await run.result()).toStrictEqual(result);

      const family = await familyOf(id);
      const made = calls.filter((call) => family.includes(call.run));
      const attempts = made.map(({ name, attempt }) => (attempt > 1 ? `${name}#${attempt}` : name));
      expect(attempts.sort()).toEqual(wanted.toSorted());
      const hasNewKey = ({ run, name, key }) => {
        const before = record.calls.findLast((call) => call.run === run && call.name === name);
        return before && before.key !== key;
      };
      expect(made.filter(hasNewKey).map(({ name }) => name)).toEqual(newKeys);
    });
  }

  test('wf.now() and wf.random() give what they gave the release', async () => {
    await engine.send('clock', 'go');
    expect(await resultOf('clock')).toEqual({ recorded: CLOCK_READINGS[kind], replayed: CLOCK_READINGS[kind] });
  });

  test("a grandchild's result reaches the run that waits for it", async () => {
    await engine.send('grandparent/grandchild', 'go', 'gone');
    expect(await resultOf('grandparent')).toEqual(['grandchild', 'gone']);
  });

  test('a cancel that waited reaches the child', async () => {
    await expect(resultOf('cancel-waits/child')).rejects.toMatchObject({ code: 'ERR_CANCELLED' });
  });

  test('a child that starts again after a retry gets the id with its suffix', async () => {
    await resultOf('retry-waits');
    expect(await childrenOf('retry-waits')).toEqual(['retry-waits/child~1', 'retry-waits/child']);
  });

  test('an error keeps its class, stack, fields and causes', async () => {
    const error = await failure(resultOf('threw-error'));
    expect(error).toBeInstanceOf(PaymentError);
    expect(error).toMatchObject({ stack: richError().stack, status: 402, details: { amount: 10n } });
    expect(error.cause.errors).toEqual([expect.any(TypeError), expect.any(TimeoutError), 'text']);
  });

  test("a finished run's input and history keep their values", async () => {
    const run = await engine.get('completed');
    expect((await run.info()).input).toStrictEqual(richValue());
    expect((await run.history()).map(({ value }) => value)).toStrictEqual([richValue()]);
  });

  test('a schedule goes on from its stored tick', async () => {
    const [stored, missed] = [2020, 2021].map((year) => new Date(Date.UTC(year, 0)));
    const idOf = (tick) => `yearly@${tick.toISOString()}`;
    await expect.poll(() => engine.get(idOf(missed)), { timeout: 100_000 }).toBeDefined();
    expect(await resultOf(idOf(stored))).toEqual(stored);
    expect(await resultOf(idOf(missed))).toEqual(missed);
    const ticks = calls.filter(({ run }) => run.startsWith('yearly@') && run <= idOf(missed));
    expect(ticks.map(({ run }) => run)).toEqual([idOf(missed)]);
  });
}

describe('a SQLite file of the release', () => {
  let kept;
  afterAll(() => kept && rmSync(kept, { recursive: true, force: true }));
  resumes('sqlite', () => {
    kept = mkdtempSync(join(tmpdir(), 'callboard-'));
    return restoreSqlite(join(kept, 'runs.db'));
  });
});

describe('a PostgreSQL schema of the release', () => {
  const postgres = usePostgres();
  resumes('postgres', async () => restorePostgres(await postgres.database()));
});

describe('a SQLite file of the release, copied to PostgreSQL', () => {
  const postgres = usePostgres();
  resumes('sqlite', async () => {
    const [from, to] = [restoreSqlite(join(folder(), 'runs.db')), await postgres.database()];
    await copyRuns(open(), { from, to });
    return to;
  });
});
