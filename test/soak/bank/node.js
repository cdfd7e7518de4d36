// One node of the bank. It takes its engine's options as an argument, and transfers as messages.

import { setTimeout as sleep } from 'node:timers/promises';
import { createDispatcher } from 'callboard';
import { openEngine } from 'callboard/workflow';
import { account } from './account.js';

process.on('disconnect', () => process.exit());
const dispatcher = createDispatcher({ threads: 1 });
// The file may be locked by a frozen node. After any other fault this one ends, which the fleet reports.
const allowStoreError = (error) => {
  if (error?.code === 'ERR_STORE') return;
  console.error(error);
  process.exit(1);
};
dispatcher.on('unhandledFault', allowStoreError);
// The audit reads them from the store.
dispatcher.on('deadLetter', () => {});

const options = { actors: [account], ...JSON.parse(process.argv[2]) };
let engine;
while (!engine) engine = await openEngine(dispatcher, options).catch((error) => allowStoreError(error) ?? sleep(50));

process.on('message', async ([number, transfer]) => {
  const { id, from, way } = transfer;
  const ref = engine.actor(account, from);
  const options = way === 'bare ask' ? {} : { idempotencyKey: `transfer ${id}` };
  try {
    await (way === 'tell' ? ref.tellWith(options) : ref.askWith(options)).pay(transfer);
    process.send({ number });
  } catch ({ code, message }) {
    process.send({ number, error: { code, message } });
  }
});
process.send('open');
