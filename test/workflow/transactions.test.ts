import { join } from 'node:path';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failure, gate, open } from '../support/dispatcher.ts';
import { query, usePostgres } from '../support/postgres.ts';
import { folder } from '../support/process.ts';

const postgres = usePostgres({ settings: { fsync: 'off' } });
const echo = defineWorkflow('echo', (_, wf) => wf.receive('say'));
const INSERT = 'INSERT INTO notes VALUES (1)';

async function connect(url, first = 'BEGIN') {
  const client = new pg.Client(url);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(first);
  return client;
}

async function prepare(body = () => {}) {
  const [store, flow] = [await postgres.database(), defineWorkflow('flow', body)];
  await query(store, 'CREATE TABLE notes (n int UNIQUE INITIALLY DEFERRED)');
  const engine = await openEngine(open(), { store, workflows: [echo, flow] });
  const result = async () => (await engine.start(flow)).result();
  return { store, engine, result, notes: () => query(store, 'SELECT n FROM notes') };
}

describe('the option "transaction"', () => {
  test('holds up no engine while it is open, not even for the run that it has sent to', async () => {
    const { store, engine, result } = await prepare(() => 'done');
    const [run, transaction] = [await engine.start(echo), await connect(store)];
    const made = await engine.start(echo, undefined, { transaction });
    await engine.send(made.id, 'say', "it's $1 \\ \0", { transaction });
    await engine.send(run.id, 'say', 'inside', { transaction, idempotencyKey: 'a' });
    await engine.send(run.id, 'say', 'outside', { idempotencyKey: 'b' });
    expect([await run.result(), await result(), await engine.get(made.id)]).toEqual(['outside', 'done', undefined]);
    await transaction.query('COMMIT');
    expect(await made.result()).toBe("it's $1 \\ \0");
  });

  test('writes nothing if a ROLLBACK comes while the call is on its way', async () => {
    const { store, engine } = await prepare();
    const transaction = await connect(store);
    await engine.start(echo, undefined, { transaction });
    await Promise.allSettled([engine.start(echo, undefined, { transaction }), transaction.query('ROLLBACK')]);
    expect(await engine.list()).toEqual([]);
  });

  test('refuses a pool, a client in no transaction and one on another database', async () => {
    const [{ store, engine }, other] = [await prepare(), await prepare()];
    const pool = new pg.Pool({ connectionString: store });
    onTestFinished(() => pool.end());
    const refusal = async (transaction) => (await failure(engine.start(echo, undefined, { transaction }))).message;
    for (const client of [pool, await connect(store, 'SELECT')])
      expect(await refusal(client)).toContain('is in no transaction');
    for (const client of [await connect(other.store), await connect(await postgres.database())]) {
      expect(await refusal(client)).toContain('is on another database');
      expect((await client.query('COMMIT')).command).toBe('COMMIT');
    }
    expect([await refusal(store), await engine.list(), await other.engine.list()]).toEqual([
      expect.stringContaining('must be a pg client'),
      [],
      [],
    ]);
  });
});

test('on a file, both kinds of transaction say that they need PostgreSQL', async () => {
  const flow = defineWorkflow('flow', (_, wf) => wf.transaction('a', () => {}, { retry: { attempts: 1_000 } }));
  const engine = await openEngine(open(), { store: join(folder(), 'runs.db'), workflows: [flow] });
  const [run, transaction] = [await engine.start(flow), new pg.Client()];
  const attempts = [
    run.result(),
    engine.start(flow, undefined, { transaction }),
    engine.send(run.id, 'a', 1, { transaction }),
  ];
  for (const error of await Promise.all(attempts.map(failure)))
    expect(error.message).toContain('needs a PostgreSQL store');
});

describe('wf.transaction', () => {
  test("gives a query's result as plain data, and rolls back an attempt that throws", async () => {
    const work = async (client, { attempt }) => {
      const result = await client.query('INSERT INTO notes VALUES ($1) RETURNING n', [attempt]);
      if (attempt === 1) throw new Error('Not yet');
      return result;
    };
    const { result, notes } = await prepare((_, wf) =>
      wf.transaction('a', work, { retry: { attempts: 2, backoff: { initial: 1 } } }),
    );
    expect([await result(), await notes()]).toEqual([{ command: 'INSERT', rowCount: 1, rows: [{ n: 2 }] }, [{ n: 2 }]]);
  });

  test.for([
    ['breaks a deferred constraint', (client) => client.query(INSERT), 'duplicate key'],
    ['swallows the error of a statement', (client) => client.query('nonsense').catch(() => {}), 'use a SAVEPOINT'],
    ['rolls back', (client) => client.query('ROLLBACK'), 'must not COMMIT or ROLLBACK'],
    ['releases its client', (client) => client.release(), 'releases its client by itself'],
    ['returns what cannot be stored', () => () => {}, 'The result of transaction "a"'],
    ['takes a role that cannot record it', (client) => client.query('SET LOCAL ROLE pg_monitor'), 'permission denied'],
    [
      'is idle for too long',
      (client) =>
        new Promise((resolve) =>
          client.once('error', resolve).query('SET LOCAL idle_in_transaction_session_timeout = 1'),
        ),
      'Do slow work in a step',
    ],
  ])('whose body %s faults, with nothing written', async ([, then, message]) => {
    const { result, notes } = await prepare((_, wf) =>
      wf.transaction('a', (client) => client.query(INSERT).then(() => then(client))),
    );
    expect([(await failure(result())).message, await notes()]).toEqual([expect.stringContaining(message), []]);
  });

  test('refuses a query that its body has left behind', async () => {
    const leaked = gate();
    const { result, notes } = await prepare((_, wf) => wf.transaction('a', (client) => leaked.open(client)));
    await result();
    expect([(await failure((await leaked).query(INSERT))).message, await notes()]).toEqual([
      expect.stringContaining('after its body had ended'),
      [],
    ]);
  });

  test('completes if its timeout passes while it commits', async () => {
    const work = async (client, { signal }) => {
      await client.query(`CREATE FUNCTION linger() RETURNS trigger LANGUAGE plpgsql
          AS $$ BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END $$;
        CREATE CONSTRAINT TRIGGER linger AFTER INSERT ON notes INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION linger(); ${INSERT}`);
      signal.addEventListener('abort', () => holder.query('SELECT pg_advisory_unlock(1)'));
      return 'booked';
    };
    const { store, result, notes } = await prepare((_, wf) => wf.transaction('a', work, { timeout: 2_000 }));
    const holder = await connect(store, 'SELECT pg_advisory_lock(1)');
    expect([await result(), await notes()]).toEqual(['booked', [{ n: 1 }]]);
  });

  test('can start runs with its client, in more bodies at once than there are connections', async () => {
    let inside = 0;
    const full = gate();
    const work = async (transaction) => {
      if (++inside === 10) full.open();
      await full;
      return (await engine.start(echo, undefined, { transaction })).id;
    };
    const { engine, result } = await prepare((_, wf) => wf.transaction('a', work));
    const ids = await Promise.all(Array.from({ length: 12 }, result));
    expect((await engine.list({ workflow: 'echo' })).map(({ id }) => id).sort()).toEqual(ids.sort());
  });
});
