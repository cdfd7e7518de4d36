// A bug that an ordinary test misses: found, shrunk, replayed and fixed.
// Run it with: node --import tsx examples/find-a-race/main.ts

import { strictEqual } from 'node:assert';
import { createDispatcher, type Scope } from 'callboard';
import { ExplorationError, explore } from 'callboard/testing';
import { createBoxOffice } from './box-office.ts';

async function sellLastSeat(scope: Scope, lane?: string): Promise<void> {
  const office = createBoxOffice(1, lane);
  const early = office.sell(scope, 'the early buyer');
  for (let page = 0; page < 3; page++) await scope.yield();
  await office.sell(scope, 'the late buyer');
  await early;
  strictEqual(office.seatsLeft(), 0, 'The last seat was sold twice.');
}

async function failureOf(search: Promise<unknown>): Promise<ExplorationError> {
  const outcome = await search.catch((error: unknown) => error);
  if (outcome instanceof ExplorationError) return outcome;
  throw new Error('The bug was not found.');
}

const dispatcher = createDispatcher();
for (let run = 0; run < 1000; run++) await dispatcher.run((ctx) => sellLastSeat(ctx));
await dispatcher.close();
console.log('1. An ordinary test passes 1000 times.\n');

const found = await failureOf(explore((scope) => sellLastSeat(scope)));
console.log(`2. ${found.message}\n`);

const again = await failureOf(explore((scope) => sellLastSeat(scope), { replay: found.replay }));
console.log(`3. The replay gives ${again.trace === found.trace ? 'the same' : 'another'} trace.\n`);

const { runs, complete } = await explore((scope) => sellLastSeat(scope, 'seats'), { strategy: 'exhaustive' });
console.log(`4. With a lane, ${complete ? 'all' : 'the first'} ${runs} schedules pass.`);
