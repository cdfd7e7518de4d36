// Compiled against the packed package: users write no types, and get the right ones.

import {
  all,
  createDispatcher,
  defineActor,
  defineJob,
  fromJob,
  fromModule,
  type JobContext,
  type LoopContext,
  parallelMap,
  race,
  spawn,
  spawnPool,
  type Task,
  whenAny,
} from 'callboard';
import { simulate, withLatency } from 'callboard/testing';
import { defineDurableActor, defineWorkflow, openEngine } from 'callboard/workflow';
import { setup, toPromise, waitFor } from 'xstate';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
const typeOf = <A>(_value: A) => ({ is: <B>(_proof: Same<A, B>) => {} });

const dispatcher = createDispatcher();
const length = defineJob(import.meta.url, 'length', async (text: string) => text.length);
const letters = defineJob(import.meta.url, 'letters', function* (text: string) {
  yield* text;
});

const counted = dispatcher.dispatch(length, 'abc');
const named = dispatcher.run(async () => 'name');
typeOf(counted).is<Task<number>>(true);
typeOf(dispatcher.stream(letters, 'abc')).is<AsyncIterable<string>>(true);
typeOf(await all([counted, named])).is<[number, string]>(true);
typeOf(await race([counted, named])).is<number | string>(true);
typeOf((await whenAny([counted])).task).is<Task<number>>(true);
typeOf(counted.continueWith((done) => done.result > 0)).is<Task<boolean>>(true);
export const promise: Promise<number> = counted;

// @ts-expect-error: the job takes a string
dispatcher.dispatch(length, 1);
// @ts-expect-error: a plain function is no job
dispatcher.dispatch(() => 1, undefined);

const digits = defineJob(import.meta.url, 'digits', async function* () {
  yield 1;
});
typeOf(dispatcher.stream(digits)).is<AsyncIterable<number>>(true);
// @ts-expect-error: this job needs its input
dispatcher.stream(letters);

const url = new URL('./plain.js', import.meta.url);
const resize = fromModule<(width: number) => Promise<string>>(url, 'resize');
typeOf(dispatcher.dispatch(resize, 1)).is<Task<string>>(true);
typeOf(dispatcher.dispatch(fromModule<() => number>(url))).is<Task<number>>(true);
typeOf(dispatcher.dispatch(fromModule<Promise<(n: 1, ctx: JobContext) => 2>>(url), 1)).is<Task<2>>(true);
typeOf(dispatcher.dispatch(fromModule(url), { any: 'input' })).is<Task<unknown>>(true);
typeOf(dispatcher.stream(fromModule<() => Generator<number>>(url))).is<AsyncIterable<number>>(true);
typeOf(parallelMap(dispatcher, [1], fromModule<(n: number, ctx: LoopContext) => 2>(url))).is<Task<2[]>>(true);
typeOf(dispatcher.dispatch(fromModule<(n: 1, unit?: string) => 2>(url), 1)).is<Task<2>>(true);
// @ts-expect-error: the function takes a number
dispatcher.dispatch(resize, '1');
// @ts-expect-error: its second parameter would get the context
dispatcher.dispatch(fromModule<(a: number, b: number) => number>(url), 1);

const counter = defineActor(import.meta.url, 'counter', async (start: number, ctx) => ({
  start,
  add: (by: number) => start + by,
  label: () => ctx.sleep(1).then(() => 'label'),
}));
const clock = defineActor(import.meta.url, 'clock', () => ({ now: () => Date.now() }));
const ref = spawn(dispatcher, counter, 0, { thread: 'dedicated' });
typeOf(ref.ask.add(1)).is<Task<number>>(true);
typeOf(ref.askWith({ timeout: 1 }).label()).is<Task<string>>(true);
typeOf(ref.tell.add).is<(by: number) => void>(true);
typeOf(spawn(dispatcher, clock).ask.now()).is<Task<number>>(true);
typeOf(spawnPool(dispatcher, counter, 0, { size: 2, key: (by: number) => by }).ask.add(1)).is<Task<number>>(true);
typeOf(spawn(dispatcher, length, 'abc').task).is<Task<number>>(true);

// @ts-expect-error: the actor takes a number
spawn(dispatcher, counter, '0');
// @ts-expect-error: the actor needs its input
spawn(dispatcher, counter);
// @ts-expect-error: the method takes a number
ref.tell.add('1');
// @ts-expect-error: only functions are methods
ref.ask.start();

const machine = setup({
  types: {} as { input: string; context: { text: string }; events: { type: 'go' }; output: boolean },
  actors: { length: fromJob(length) },
}).createMachine({
  context: ({ input }) => ({ text: input }),
  invoke: {
    src: 'length',
    input: ({ context }) => context.text,
    onDone: { actions: ({ event }) => typeOf(event.output).is<number>(true) },
  },
  output: true,
});
const measure = defineActor(import.meta.url, 'measure', machine);
const chart = spawn(dispatcher, measure, 'abc');
chart.send({ type: 'go' });
typeOf(chart.getSnapshot().context.text).is<string>(true);
typeOf(chart.task).is<Task<boolean>>(true);
typeOf((await waitFor(chart, () => true)).context.text).is<string>(true);
typeOf(await toPromise(chart)).is<boolean>(true);

// @ts-expect-error: the machine has no such event
chart.send({ type: 'stay' });
// @ts-expect-error: the machine takes a string
spawn(dispatcher, measure, 1);

class Rows {
  #rows = new Map<string, unknown>();
  async get<T>(key: string): Promise<T> {
    return this.#rows.get(key) as T;
  }
}
await simulate((scope) => {
  const find = async <T>(value: T) => [value];
  typeOf(withLatency(scope, new Rows())).is<Rows>(true);
  typeOf(withLatency(scope, find)).is<typeof find>(true);
  typeOf(withLatency(scope, (n: number) => n)).is<(n: number) => Promise<number>>(true);
  const set = withLatency(scope, new Set<string>());
  typeOf(set.has('a')).is<Promise<boolean>>(true);
  typeOf(set.size).is<number>(true);
});

export const account = defineDurableActor(
  'account',
  { balance: 0 },
  (state, ctx) => ({
    deposit: (amount: number) => (state.balance += amount),
    pay(to: string, amount: number) {
      if (amount > state.balance) throw new Error('Not enough.');
      state.balance -= amount;
      ctx.actor(account, to).tell.deposit(amount);
      // @ts-expect-error: an amount is a number
      ctx.actor(account, to).tell.deposit('1');
    },
    forward: (to: string) => ctx.actor(account, to).tell.deposit(1),
    relay: (to: string) => ctx.actor(account, to).tell.relay(to),
    repeat: () => ctx.setTimer<typeof account>('again', 1_000).repeat(),
    async describe() {
      ctx.setTimer('interest', 1_000).deposit(1);
      typeOf(ctx.setTimer<typeof account>('interest', 1_000).deposit).is<(amount: number) => void>(true);
      // @ts-expect-error: the actor has no such method
      ctx.setTimer<typeof account>('interest', 1_000).withdraw(1);
      return `${ctx.key}: ${state.balance}`;
    },
  }),
  { version: 1, migrate: (old, _from) => old, expireAfter: Infinity },
);
const engine = await openEngine(dispatcher, { store: ':memory:', actors: [account] });
const saver = engine.actor(account, 'a-1');
typeOf(saver.tell.deposit(5)).is<Promise<void>>(true);
typeOf(saver.ask.describe()).is<Promise<string>>(true);
typeOf(saver.askWith({ idempotencyKey: 'order-17', timeout: 5_000 }).pay('a-2', 2)).is<Promise<void>>(true);
typeOf(await saver.read()).is<{ balance: number }>(true);
defineWorkflow('save', (_, wf) => typeOf(wf.actor(account, 'a-1').ask.deposit(5)).is<Task<number>>(true));
typeOf(engine.actor('account', 'a-1').ask.deposit(5)).is<Promise<unknown>>(true);
defineDurableActor('wallet', { cents: 0 }, () => ({}), {
  migrate: (old: { euros: number }) => ({ cents: 100 * old.euros }),
});
// @ts-expect-error: a migration gives today's state
defineDurableActor('wallet', { cents: 0 }, () => ({}), { migrate: (old: { euros: number }) => old });
// @ts-expect-error: the actor has no such method
saver.ask.withdraw(1);
