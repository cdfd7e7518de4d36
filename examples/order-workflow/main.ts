// One order, as a function or as a statechart. Kill it at any moment and start it again: it goes on.
// The order waits until a start with "approve" or "reject". Delete the file to begin anew.
//
//   node --import tsx examples/order-workflow/main.ts orders.db function|chart [approve|reject]

import { ClosedError, createDispatcher } from 'callboard';
import { openEngine } from 'callboard/workflow';
import { asChart } from './as-chart.ts';
import { asFunction } from './as-function.ts';

const [store, style, verdict] = process.argv.slice(2);
if (!store || (style !== 'function' && style !== 'chart') || ![undefined, 'approve', 'reject'].includes(verdict)) {
  console.error('Usage: main.ts FILE function|chart [approve|reject]');
  process.exit(2);
}

const engine = await openEngine(createDispatcher(), { store, workflows: [asFunction, asChart], lease: 1_000 });
const run = await engine.start(`order-${style}`, { item: 'a lamp', amount: 40 }, { id: style });
console.log(`The run is ${await run.status()}.`);
try {
  if (verdict) await engine.send(run.id, 'verdict', { approved: verdict === 'approve' });
} catch (error) {
  // An order that has ended takes no more messages.
  if (!(error instanceof ClosedError)) throw error;
}
await run.result().catch((error) => console.log(error.message));
console.log(`The run is ${await run.status()}.`);
await engine.close();
