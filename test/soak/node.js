// One node. It takes its engine's options as an argument, and requests as messages.

import { setTimeout as sleep } from 'node:timers/promises';
import { createDispatcher } from 'callboard';
import { openEngine } from 'callboard/workflow';
import { note } from './journal.js';
import { SCHEDULE, WORKFLOWS } from './workflows.js';

process.on('disconnect', () => process.exit());
const dispatcher = createDispatcher({ threads: 1 });
dispatcher.on('unhandledFault', (error) => note('fault', { code: error?.code, message: error?.message }));
const options = { workflows: WORKFLOWS, schedules: [SCHEDULE], ...JSON.parse(process.argv[2]) };

let engine;
while (!engine) {
  // The database may be down, or locked by a frozen node.
  engine = await openEngine(dispatcher, options).catch((error) => {
    if (error.code !== 'ERR_STORE') throw error;
    note('fault', { code: error.code, message: error.message });
    return sleep(50);
  });
}

const requests = {
  start: (id, workflow) => engine.start(workflow, workflow === 'chart' ? id : undefined, { id }),
  send: (id, payload) => engine.send(id, 'note', payload),
  cancel: async (id) => (await engine.get(id)).cancel(),
};

process.on('message', async ([number, name, ...values]) => {
  try {
    await requests[name](...values);
    process.send({ number });
  } catch ({ code, message }) {
    process.send({ number, error: { code, message } });
  }
});
process.send('open');
