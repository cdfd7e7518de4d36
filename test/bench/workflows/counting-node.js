// One of several nodes, of the build at the URL in BUILD. For each message, it starts and awaits that many runs, which any node may take.
import { checkAll, times } from '../harness/measure.js';
import { count, STEPS } from './counting.js';

const { createDispatcher } = await import(`${process.env.BUILD}index.js`);
const { defineWorkflow, openEngine } = await import(`${process.env.BUILD}workflow.js`);
const counter = defineWorkflow('count', (from, wf) => count(from, (name, body) => wf.step(name, body)));
const engine = await openEngine(createDispatcher(), { store: process.env.STORE, workflows: [counter] });
process.on('message', async (runs) => {
  const results = await Promise.all(times(runs, async (n) => (await engine.start(counter, n)).result()));
  checkAll(results, runs, (n) => n + STEPS);
  process.send('done');
});
process.on('disconnect', () => engine.close());
process.send('open');
