import { EventEmitter, once } from 'node:events';
import { request } from 'node:http';
import { openInspector } from 'callboard/inspector';
import { defineDurableActor, defineWorkflow, openEngine } from 'callboard/workflow';
import { createMachine } from 'xstate';
import { open } from '../support/dispatcher.ts';

/** An inspector that closes with the test's dispatcher, and the calls that its page makes. */
export async function inspect(dispatcher = open(), options = {}) {
  const inspector = await openInspector(dispatcher, options);
  const { origin, searchParams } = new URL(inspector.url);
  const token = searchParams.get('token');
  /** Not `fetch`, which does not let a caller set Host. */
  const ask = (path, { query = {}, body = undefined, ...init } = {}) =>
    new Promise((resolve, reject) => {
      const url = `${origin}${path}?${new URLSearchParams({ token, ...query })}`;
      const answered = async (response) => {
        const text = Buffer.concat(await response.toArray()).toString();
        resolve({ status: response.statusCode, headers: response.headers, text });
      };
      request(url, { agent: false, ...init }, answered)
        .on('error', reject)
        .end(body);
    });
  const get = async (name, query = {}) => JSON.parse((await ask(`/api/${name}`, { query })).text);
  const post = (name, body, headers = {}) =>
    ask(`/api/${name}`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: typeof body === 'string' ? body : JSON.stringify(body),
    });
  return { dispatcher, inspector, origin, token, ask, get, post };
}

/** The same, on an engine. A `payment` faults until `bank.isUp`, and then gives the payload of an `approval`. */
export async function inspectRuns() {
  const bank = { isUp: false };
  const payment = defineWorkflow('payment', async (_, wf) => {
    await wf.step('charge', () => bank.isUp || Promise.reject(new Error('The <b>bank</b> is down.')));
    return wf.receive('approval');
  });
  const regions = { type: 'parallel', states: { vote: { initial: 'counting', states: { counting: {} } }, talk: {} } };
  const review = defineWorkflow('review', createMachine({ initial: 'open', states: { open: regions } }));
  const limit = { key: (key) => key, concurrency: 1, rate: { count: 100, per: 60_000 } };
  const report = (_, wf) => {
    wf.progress({ done: '<b>half</b>' });
    return wf.receive('go');
  };
  const sync = defineWorkflow('sync', report, { limit });
  const dispatcher = open();
  const engine = await openEngine(dispatcher, { store: ':memory:', workflows: [payment, review, sync] });
  return { ...(await inspect(dispatcher, { engine })), engine, bank };
}

/** The same, on an engine with accounts. Their method `queue` waits at the `door`. */
export async function inspectActors(store = ':memory:') {
  const door = Object.assign(new EventEmitter(), { isOpen: false });
  const account = defineDurableActor('account', { balance: 0 }, (state, ctx) => ({
    deposit: (amount) => (state.balance += amount),
    withdraw(amount) {
      if (amount > state.balance) throw new Error('<b>Not</b> enough.');
      state.balance -= amount;
    },
    remind: () => ctx.setTimer('interest', 3_600_000).deposit(1),
    async queue() {
      door.emit('reached');
      if (!door.isOpen) await once(door, 'opened');
      return ++state.balance;
    },
  }));
  const dispatcher = open();
  const engine = await openEngine(dispatcher, { store, actors: [account] });
  return { ...(await inspect(dispatcher, { engine })), engine, door };
}

/** A task that runs until it is cancelled. */
export const idle = (scope, name) => scope.run((ctx) => ctx.sleep(Infinity), { name });
