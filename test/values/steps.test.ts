import * as cluster from 'callboard/cluster';
import { defineWorkflow, openEngine, registerClass } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.ts';
import { resultOf } from '../support/workflows.ts';
import { double, Money, refuse, stranger, tip } from './fixtures/jobs.js';
import { refusal, warnings } from './rig.ts';

async function resultWithThreads(body) {
  const workflow = defineWorkflow('flow', body);
  const engine = await openEngine(open(), { store: ':memory:', workflows: [workflow] });
  return (await engine.start(workflow)).result().finally(() => engine.close());
}

test('workflows and the cluster have one registerClass', () => expect(cluster.registerClass).toBe(registerClass));

test.for([Array, Map])(
  'a step that returns a subclass of %o faults, naming the path and registerClass',
  async (Base) => {
    class Rows extends Base {}
    const error = await failure(resultOf((_, wf) => wf.step('query', () => ({ rows: new Rows() }))));
    expect(error).toMatchObject(refusal('step "query"', 'at .rows', 'registerClass'));
  },
);

test('a step that returns an array with a count gives both', async () => {
  const rows = await resultOf((_, wf) => wf.step('query', () => Object.assign([{ id: 1 }], { count: 1 })));
  expect([[...rows], rows.count]).toEqual([[{ id: 1 }], 1]);
});

test('a step that throws an unregistered class gives one warning, before the body tests for it', async () => {
  const given = warnings();
  class Declined extends Error {}
  const body = async (_, wf) => {
    const error = await wf.step('charge', () => Promise.reject(new Declined('no'))).catch((thrown) => thrown);
    const seen = [error instanceof Declined, given.length];
    await wf.sleep(60_000);
    return seen;
  };
  expect(await resultOf(body)).toEqual([false, 1]);
  expect(given).toEqual([expect.stringContaining('registerError(Declined)')]);
});

test("a Buffer in a step's error comes back as a Buffer of its own bytes", async () => {
  const thrown = Object.assign(new Error('no'), { body: Buffer.from('oops') });
  const { body } = await failure(resultOf((_, wf) => wf.step('call', () => Promise.reject(thrown))));
  expect(body).toStrictEqual(Buffer.from('oops'));
});

test("a job's error reaches the body with its Buffer and its instances, and its lost class warns", async () => {
  const given = warnings();
  for (const price of [undefined, new Money(3n)]) {
    const error = await failure(resultWithThreads((_, wf) => wf.dispatch(refuse, price)));
    expect([error.body, error.price?.cents]).toStrictEqual([Buffer.from('oops'), price?.cents]);
    expect(given).toEqual([expect.stringContaining('registerError(Refused)')]);
  }
});

test('an instance goes to a job step and back, on a real thread and a simulated one', async () => {
  const body = async (_, wf) => (await wf.dispatch(double, { price: new Money(2n) })).get('total')[0];
  expect([(await resultWithThreads(body)).cents, (await resultOf(body)).cents]).toEqual([4n, 4n]);
});

test('an instance that cannot cross to a thread or back faults its job alone', async () => {
  const dispatcher = open({ threads: 1 });
  class Local {}
  registerClass(Local, { encode: () => 0, decode: () => new Local() });
  expect(await failure(dispatcher.dispatch(double, new Local()))).toMatchObject(refusal('Local', 'registerClass'));
  expect(await failure(dispatcher.dispatch(stranger))).toMatchObject(refusal('Stranger', 'registerClass'));
  expect((await failure(dispatcher.dispatch(tip))).message).toContain('Tip, which is not registered');
  expect((await dispatcher.dispatch(double, { price: new Money(1n) })).size).toBe(1);
});
