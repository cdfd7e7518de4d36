// A mutex keeps a balance right, and a semaphore limits how many tasks work at once.
// Run it with: node --import tsx examples/patterns/locks.ts

import { all, createDispatcher, createMutex, createSemaphore, type TaskContext } from 'callboard';

const dispatcher = createDispatcher();

const account = createMutex({ name: 'account' });
let balance = 0;
async function deposit(ctx: TaskContext): Promise<void> {
  const seen = balance;
  await ctx.yield();
  balance = seen + 10;
}
await all(Array.from({ length: 5 }, () => account.run(dispatcher, deposit)));
console.log('balance:', balance);

const desks = createSemaphore(2, { name: 'desks' });
let [seated, most] = [0, 0];
async function visit(ctx: TaskContext): Promise<void> {
  using _desk = await desks.acquire(ctx);
  most = Math.max(most, ++seated);
  await ctx.sleep(5);
  seated--;
}
await all(Array.from({ length: 5 }, () => dispatcher.run(visit)));
console.log('most at once:', most);
await dispatcher.close();
