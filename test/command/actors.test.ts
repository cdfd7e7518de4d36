import { join } from 'node:path';
import { openEngine } from 'callboard/workflow';
import { describe, expect, test } from 'vitest';
import { open } from '../support/dispatcher.ts';
import { usePostgres } from '../support/postgres.ts';
import { folder, ROOT, start } from '../support/process.ts';
import { account } from './fixtures/accounts.js';

const failure = (code, text) => ({ code, stdout: '', stderr: expect.stringContaining(text) });

const postgres = usePostgres();
const STORES = { 'a file': () => join(folder(), 'app.db'), PostgreSQL: postgres.database };

/** An engine of the test's, and the command on its store. */
async function setUp(store, actors = [account]) {
  const engine = await openEngine(open(), { store, actors });
  const launch = (...args) =>
    start(process.execPath, [join(ROOT, 'dist/command.js'), ...args], { env: { CALLBOARD_STORE: store } });
  const call = (line) => launch('actors', ...line.split(' ')).ended;
  return { engine, launch, call, json: async (line) => JSON.parse((await call(`${line} --json`)).stdout) };
}

describe.each(Object.entries(STORES))('on %s', (_, newStore) => {
  test('mail waits in view until a worker hosts the actor that its module exports', async () => {
    const { launch, call, json } = await setUp(await newStore(), []);
    expect(await call('tell account a deposit [5]')).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('"account" has no keys here yet'),
    });
    const ask = 'ask account a deposit [2] --idempotency-key k';
    expect(await call(`${ask} --timeout 1ms`)).toMatchObject(failure(7, 'Actor account "a" has not answered'));
    expect((await call('show account a')).stdout).toMatch(/none yet.*2 waiting.*deposit +\[ 5 \].*deposit +\[ 2 \]/s);
    const worker = launch('worker', join(ROOT, 'test/command/fixtures/accounts.js'));
    await worker.printed(/Serving actors: account \(version 1\)/);
    expect(await json(ask)).toBe(7);
    worker.kill();
    expect(await worker.ended).toMatchObject({ code: 0 });
  });

  test('actors and keys are listed, and a key shows its state and timers', async () => {
    const { engine, call, json } = await setUp(await newStore());
    for (const key of ['a', 'b\u001b', 'c']) await engine.actor(account, key).ask.remind();
    expect(await json('list')).toEqual(['account']);
    expect(await call('list account --after a --limit 1')).toMatchObject({
      stdout: 'b\\u001b\n',
      stderr: expect.stringContaining('There are more'),
    });
    expect(await json('show account a')).toEqual({
      actor: 'account',
      key: 'a',
      state: { balance: 0 },
      version: 1,
      timers: [{ name: 'interest', method: 'deposit', args: [1], at: expect.stringMatching(/Z$/) }],
      waiting: 0,
      mail: [],
    });
  });

  test('a dead letter is listed, and is sent again or dropped only once', async () => {
    const { engine, call, json } = await setUp(await newStore());
    const ref = engine.actor(account, 'a');
    for (const amount of [3, 4]) await ref.tell.withdraw(amount);
    await ref.ask.deposit(10);
    const [first, second] = await engine.deadLetters();
    expect((await call('dead-letters account a')).stdout).toMatch(
      /account +a +withdraw +\[ 3 \] +RangeError: Not enough/,
    );
    expect(await json(`resend ${first.id}`)).toEqual({ id: first.id });
    expect(await json(`drop ${second.id}`)).toEqual({ id: second.id });
    expect(await call(`resend ${second.id}`)).toMatchObject(failure(3, 'There is no dead letter'));
    expect(await ref.ask.deposit(0)).toBe(7);
  });
});

test.for([
  ['show account a', 3, 'has no state and no mail'],
  ['ask account a withdraw [1]', 4, 'answered with an error. RangeError: Not enough.'],
  ['tell account a deposit 5', 2, 'must be a JSON array'],
  ['drop first', 2, 'whole number'],
])('actors %s exits with %i', async ([line, code, text]) => {
  expect(await (await setUp(STORES['a file']())).call(line)).toMatchObject(failure(code, text));
});
