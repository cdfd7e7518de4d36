// Stored values on the paths that no step's result takes.

import { defineJob } from 'callboard';
import { simulate } from 'callboard/testing';
import { defineWorkflow, registerClass } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { assign, createMachine } from 'xstate';
import { application, node } from '../support/process.ts';
import { DAY, engineOf, resultOf } from '../support/workflows.ts';

class Money {
  constructor(readonly cents) {}
}
registerClass(Money, { encode: ({ cents }) => cents, decode: (cents) => new Money(cents) });

test("a statechart's context keeps added properties and registered classes through a wait", () =>
  simulate(async (scope) => {
    const value = {
      rows: Object.assign([1], { count: 1 }),
      map: Object.assign(new Map(), { note: 'n' }),
      price: new Money(5),
    };
    const machine = createMachine({
      initial: 'waiting',
      states: { waiting: { entry: assign(value), after: { [DAY]: 'done' } }, done: { type: 'final' } },
      output: ({ context }) => context,
    });
    const chart = defineWorkflow('chart', machine);
    const { rows, map, price } = await (await (await engineOf(scope, [chart])).start(chart)).result();
    expect([[...rows], rows.count, map.note, price]).toStrictEqual([[1], 1, 'n', new Money(5)]);
  }));

test("a dispatch's input keeps its registered class", async () => {
  const isMoney = defineJob(import.meta.url, 'is money', ({ price }) => price instanceof Money);
  expect(await resultOf((_, wf) => wf.dispatch(isMoney, { price: new Money(5) }))).toBe(true);
});

test('a process that lacks a class keeps the run, and can show it', async () => {
  const program = (code) => `
    import { createDispatcher } from 'callboard';
    import { defineWorkflow, openEngine, registerClass } from 'callboard/workflow';
    const flow = defineWorkflow('flow', (price) => price.cents);
    ${code}
    await engine.close();`;
  const app = application({
    'start.js': program(`
      class Money { cents = 5; }
      registerClass(Money, { encode: ({ cents }) => cents, decode: () => new Money() });
      const engine = await openEngine(createDispatcher(), { store: 'runs.db', workflows: [flow], concurrency: 0 });
      await engine.start(flow, new Money(), { id: 'run' });`),
    'lacking.js': program(`
      const engine = await openEngine(createDispatcher(), { store: 'runs.db', workflows: [flow] });
      const run = await engine.get('run');
      const { code, message } = await run.result().catch((error) => error);
      const { state, input } = await run.info();
      console.log(JSON.stringify([code, /Money.*registerClass/s.test(message), state, input]));`),
  });
  await node(app, 'start.js');
  const { stdout } = await node(app, 'lacking.js');
  expect(JSON.parse(stdout)).toEqual(['ERR_NOT_STORABLE', true, 'running', { $class: 'Money', value: 5 }]);
});
