// A race against a real SQLite file, in code that was not written for Callboard: found, and fixed.
// Run it with: node --import tsx examples/check-then-act/main.ts

import { strictEqual } from 'node:assert';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { explore, withLatency } from 'callboard/testing';
import { buy, buyAtOnce, Stock } from './shop.ts';

const folder = mkdtempSync(join(tmpdir(), 'shop-'));
const file = new Stock(join(folder, 'shop.db'));

/** Two customers want the last lamp, 50 ms apart. */
async function sellLastLamp(stock: Stock, purchase: typeof buy): Promise<void> {
  await stock.fill('lamp', 1);
  const sales = await Promise.all([purchase(stock, 'lamp'), sleep(50).then(() => purchase(stock, 'lamp'))]);
  strictEqual(sales.filter(Boolean).length, 1, 'The last lamp was sold twice.');
}

const search = (purchase: typeof buy) =>
  explore((scope) => sellLastLamp(withLatency(scope, file, { name: 'stock', longest: 200 }), purchase), {
    globals: true,
  });

try {
  await sellLastLamp(file, buy);
  console.log('1. An ordinary test passes.\n');

  await search(buy).catch((error: Error) => console.log(`2. ${error.message}\n`));

  const { runs, distinct } = await search(buyAtOnce);
  console.log(`3. With one statement, ${runs} runs pass, in ${distinct} different orders.`);
} finally {
  await file.close();
  rmSync(folder, { recursive: true });
}
