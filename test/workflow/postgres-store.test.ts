import { expect, onTestFinished, test } from 'vitest';
import { applyIsolating } from '../../actors/durable/store/isolate.js';
import { openPostgres } from '../../actors/durable/store/postgres/postgres.js';
import { query, usePostgres } from '../support/postgres.js';
import { stillClock } from '../support/stores.ts';
import { newRun, storeContract, syncRequest } from './store-contract.js';

const postgres = usePostgres();

let database;
let schemas = 0;

/** By default in a new schema, which is quicker to make than a database. */
async function open(url?) {
  database ??= await postgres.database();
  const backend = await openPostgres(new URL(url ?? `${database}?schema=s${++schemas}`), true, stillClock, () => {});
  onTestFinished(() => backend.close());
  return { apply: (calls) => backend.apply(calls) };
}

storeContract(open);

test('a batch that is too large for the server is made in parts, in order', async () => {
  const url = await postgres.database();
  const { apply } = await open(url);
  // A real one takes 256 MiB. This server finds a second run in one transaction too much.
  await query(
    url,
    `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
       IF current_setting('test.seen', true) = 'yes' THEN RAISE program_limit_exceeded; END IF;
       PERFORM set_config('test.seen', 'yes', true);
       RETURN NEW;
     END $$;
     CREATE TRIGGER refuse BEFORE INSERT ON callboard.runs FOR EACH ROW EXECUTE FUNCTION refuse()`,
  );
  const parts = await applyIsolating(
    { apply },
    ['a', 'b', 'a', 'c'].map((id) => ['create', newRun(id)]),
  );
  expect(parts.flatMap(({ results }) => results)).toEqual([null, null, 'w', null]);
});

test('a call that the server refuses fails alone', async () => {
  const calls = ['a', 'half \ud83d', 'c'].map((id) => ['create', newRun(id)]);
  expect(await applyIsolating(await open(), calls)).toMatchObject([
    { results: [null] },
    { error: { code: 'ERR_STORE' }, count: 1 },
    { results: [null] },
  ]);
});

test('a commit that arrives after a later one changes nothing', async () => {
  const { apply } = await open();
  const commit = (serial) => ['commit', { id: 'a', epoch: 1, serial, entries: [], snapshot: `state ${serial}` }];
  await apply([['create', newRun('a')], ['sync', syncRequest('me')], commit(1), commit(2)]);
  expect(await apply([commit(1), ['get', ['a']]])).toMatchObject([false, [{ snapshot: 'state 2' }]]);
});
