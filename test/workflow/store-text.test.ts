// Text that a database, or its driver, cannot keep as it is.

import { join } from 'node:path';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { assign, fromPromise, setup } from 'xstate';
import { failure, open } from '../support/dispatcher.js';
import { need } from '../support/optional.js';
import { usePostgres } from '../support/postgres.js';
import { folder, run } from '../support/process.js';
import { FIXTURES } from '../support/workflow-node.js';

const postgres = usePostgres({ settings: { fsync: 'off' } });
const STORES = { 'a file': () => join(folder(), 'runs.db'), PostgreSQL: () => postgres.database() };
const HALF = 'half 😀'.slice(0, -1);
const NO_DRIVER = `
  const Module = require('node:module');
  const load = Module._load;
  Module._load = (name, ...rest) => load(name === 'better-sqlite3' ? 'not-installed' : name, ...rest);`;

const chart = defineWorkflow(
  'chart',
  setup({ actors: { echo: fromPromise(async ({ input }) => input) }, delays: { [HALF]: 1 } }).createMachine({
    initial: HALF,
    states: {
      [HALF]: { after: { [HALF]: 'calling' } },
      calling: {
        invoke: {
          id: HALF,
          src: 'echo',
          input: HALF,
          onDone: { target: 'done', actions: assign({ [HALF]: ({ event }) => event.output }) },
        },
      },
      done: { type: 'final' },
    },
    output: ({ context }) => context,
  }),
);
const thrower = defineWorkflow('thrower', (_, wf) => wf.step('throw', () => Promise.reject(new Error(HALF))));
const waiter = defineWorkflow('waiter', async (_, wf) => {
  const message = await wf.receive('go');
  return wf.step('echo', () => message);
});

test.for(Object.entries(STORES))('half an emoji harms neither its run nor any other, on %s', async ([, place]) => {
  const engine = await openEngine(open(), { store: await place(), workflows: [chart, thrower, waiter] });
  const runs = await Promise.all([chart, thrower, waiter, waiter, waiter].map((workflow) => engine.start(workflow)));
  const [charted, thrown, sent, cancelled, killed] = runs;
  await Promise.all([engine.send(sent.id, 'go', HALF), cancelled.cancel(HALF), killed.kill(HALF)]);
  expect([await charted.result(), await sent.result()]).toEqual([{ [HALF]: HALF }, HALF]);
  for (const ended of [thrown, cancelled, killed]) expect((await failure(ended.result())).message).toContain(HALF);
  await expect(engine.start(waiter, undefined, { id: HALF })).rejects.toThrow('well-formed');
  await expect(engine.send(sent.id, HALF)).rejects.toThrow('well-formed');
  await engine.close();
});

test.for(['Node 22.13', 'a newer Node'])(
  'ids, names and types keep a U+0000 on the node:sqlite of %s',
  async (name) => {
    const text = 'a\0é';
    const cwd = folder({ 'no-driver.cjs': NO_DRIVER });
    const program = [join(FIXTURES, 'awkward-text.js'), 'runs.db', JSON.stringify(text)];
    const exit = await run(await need(name), ['--no-warnings', '--require', './no-driver.cjs', ...program], { cwd });
    expect(exit).toMatchObject({ code: 0, stderr: '' });
    const { ids, paged, ...found } = JSON.parse(exit.stdout);
    expect(found).toMatchObject({
      result: [text, text],
      names: [`step ${text}`, `child ${text}`, `child ${text}`],
      children: [{ id: `child ${text}`, workflow: `child ${text}`, parent: text }],
    });
    expect(paged.sort()).toEqual(ids.sort());
  },
);
