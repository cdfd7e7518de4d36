import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.ts';
import { query, usePostgres } from '../support/postgres.ts';
import { folder } from '../support/process.ts';
import { PROPERTY_TIMEOUT, runs } from '../support/runs.ts';
import { refusal, warnings } from '../values/rig.ts';
import { anatomyOf, LEAK, storable, unstorable } from './stored-values.ts';

const postgres = usePostgres();

/** Each gives a location, and a way to read all that is stored there. */
const stores = {
  memory: () => ({ store: ':memory:', dump: () => '' }),
  SQLite() {
    const store = join(folder(), 'runs.db');
    const files = () => [store, `${store}-wal`].filter((file) => existsSync(file));
    return {
      store,
      dump: () =>
        files()
          .map((file) => readFileSync(file, 'latin1'))
          .join(),
    };
  },
  async PostgreSQL() {
    const store = await postgres.database();
    const dump = async () => {
      const tables = await query(store, "SELECT tablename FROM pg_tables WHERE schemaname = 'callboard'");
      const selects = tables.map(({ tablename }) => `SELECT t::text FROM callboard.${tablename} t`);
      return JSON.stringify(await query(store, selects.join(' UNION ALL ')));
    };
    return { store, dump };
  },
};

test.for(Object.keys(stores))(
  'D10: a value comes back the same or is refused, and no byte outside a view is stored (%s)',
  { timeout: PROPERTY_TIMEOUT },
  async (name) => {
    let value;
    let heard;
    const caught = (task) => task.catch((error) => error);
    const carry = defineWorkflow('carry', async (input, wf) => {
      const result = await caught(wf.step('return', () => value));
      const thrown = await caught(wf.step('throw', () => Promise.reject(value)));
      const { field } = await caught(
        wf.step('fault', () => Promise.reject(Object.assign(new Error(), { field: value }))),
      );
      heard = { input, result, thrown, field, message: await wf.receive('value') };
      return value;
    });
    const { store, dump } = await stores[name]();
    const engine = await openEngine(open(), { store, workflows: [carry] });
    const given = warnings();

    const isKept = fc.asyncProperty(storable, async (generated) => {
      value = generated;
      const run = await engine.start(carry, value);
      await engine.send(run.id, 'value', value);
      const end = await run.result();
      for (const [way, copy] of Object.entries({ ...heard, end }))
        expect(anatomyOf(copy), way).toStrictEqual(anatomyOf(value));
    });
    await fc.assert(isKept, { seed: 1, numRuns: runs(150) });
    expect(given).toEqual([]);

    const isRefused = fc.asyncProperty(unstorable, async (generated) => {
      value = generated;
      const run = await engine.start(carry);
      const refusals = [await failure(engine.start(carry, value)), await failure(engine.send(run.id, 'value', value))];
      await engine.send(run.id, 'value');
      refusals.push(await failure(run.result()), heard.result, heard.thrown);
      for (const error of refusals) expect(error).toMatchObject(refusal('Stranger', 'registerClass'));
      expect(heard.field).toBeUndefined();
    });
    await fc.assert(isRefused, { seed: 1, numRuns: runs(40) });

    await engine.close();
    const stored = await dump();
    expect([stored.includes('Float64Array'), stored.includes(LEAK)]).toEqual([name !== 'memory', false]);
  },
);
