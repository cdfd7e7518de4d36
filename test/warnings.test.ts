// A warning is given once a process, so each program here has a process of its own.

import { expect, test } from 'vitest';
import { application, node } from './support/process.ts';

const WORK = `
import { defineActor, defineJob } from 'callboard';
import { assign, createMachine } from 'xstate';
export class Money { cents = 1; format() {} }
export const echo = defineJob(import.meta.url, 'echo', (value) => value);
export const mint = defineJob(import.meta.url, 'mint', () => ({ price: new Money() }));
export const spin = defineJob(import.meta.url, 'spin', (_, ctx) => { ctx.progress(0); for (;;); });
const scratch = {};
export const reuse = defineJob(import.meta.url, 'reuse', (n) => Object.assign(scratch, { n }));
export const constant = defineJob(import.meta.url, 'constant', () => scratch);
export const actor = defineActor(import.meta.url, 'actor', (_, ctx) => ({
  echo: (value) => value,
  hang: () => new Promise(() => ctx.progress(0)),
  stopSelf: () => ctx.self.stop(),
}));
export const chart = defineActor(import.meta.url, 'chart', createMachine({ entry: assign({ format: () => () => {} }) }));
`;
const PRELUDE = `
import * as c from 'callboard';
import * as work from './work.js';
const d = c.createDispatcher({ threads: 1 });
const [a, b] = [c.createChannel(2, { name: 'a' }), c.createChannel(2, { name: 'b' })];
const mutex = c.createMutex();
const begun = (task) => new Promise((resolve) => task.on('progress', resolve));
const numbers = Array.from({ length: 5000 }, (_, n) => n);
`;

async function warningsOf(program) {
  const main = `${PRELUDE}${program}\nawait d.yield();\nawait d.close({ cancel: true });`;
  const { code, stderr } = await node(application({ 'work.js': WORK, 'main.js': main }, ['xstate']), 'main.js');
  expect(code, stderr).toBe(0);
  return stderr.split('\n').filter((line) => line && !line.startsWith('(Use'));
}

const hanging = (thread, end) =>
  `const ref = c.spawn(d, work.actor, 0, { grace: 1, thread: ${thread} });
   ref.ask.hang().catch(() => {}); await begun(ref.task); ${end}; await ref.task.wait();`;

test.each([
  [
    'Promise.race over a receive',
    /Promise\.race .*channel "a".*race\(\) from 'callboard'/,
    'for (const _ of [1, 2]) await Promise.race([a.receive(d), d.yield()]);',
  ],
  ['Promise.any over an acquire', /Promise\.any .*mutex/, 'await Promise.any([mutex.acquire(d)]);'],
  [
    'a loser of whenAny that swallows a later item',
    /channel "a".*whenAny/,
    "await c.whenAny([a.receive(d), d.yield()]); a.receive(d); a.trySend('lost');",
  ],
  [
    'a nested loser of whenAny that is unread when its scope ends',
    /mutex.*whenAny/,
    'a.trySend(1); await d.run(async (ctx) => void (await c.whenAny([a.receive(ctx), c.all([mutex.acquire(ctx)])])));',
  ],
  ['a send that lost after it had completed', /channel "b".*trySend/, 'await c.race([a.send(d, 1), b.send(d, 1)]);'],
  [
    'a body that received an item and lost',
    /dropped the result/,
    'a.trySend(1); b.trySend(2); await c.race([a, b].map((from) => d.run((ctx) => from.receive(ctx))));',
  ],
  [
    'a permit whose holder faulted',
    /mutex.*without releasing.*run\(\)/,
    'await d.run(async (ctx) => { await mutex.acquire(ctx); throw new Error(); }).catch(() => {}); mutex.acquire(d);',
  ],
  [
    'a tell to a method that does not exist',
    /"ecko" to "actor".*'deadLetter'/,
    'const ref = c.spawn(d, work.actor); ref.tell.ecko(); ref.tell.eko(); await ref.stop();',
  ],
  [
    'mail that the end of a scope turns away',
    /"echo" to "actor".*ref\.stop\(\)/,
    "await d.run((ctx) => c.spawn(ctx, work.actor, 0, { thread: 'dedicated' }).tell.echo());",
  ],
  [
    'a job that outlasts its grace',
    /"spin" did not stop.*'abandoned'/,
    'const task = d.dispatch(work.spin, 0, { grace: 1 }); await begun(task); task.cancel(); await task.wait();',
  ],
  [
    'a body that outlasts its grace',
    /"deaf" did not stop/,
    "await d.run(() => new Promise(() => {}), { name: 'deaf', timeout: 1, grace: 1 }).catch(() => {});",
  ],
  [
    'a handler that awaits its own stop',
    /"actor" did not stop/,
    'await c.spawn(d, work.actor, 0, { grace: 1 }).ask.stopSelf().catch(() => {});',
  ],
  [
    'a handler on a thread that outlasts its grace',
    /"actor" did not stop/,
    hanging("'dedicated'", 'ref.task.cancel()'),
  ],
  ['restart without a supervisor', /"restart".*supervise\(\)/, "c.spawn(d, work.actor, 0, { restart: 'permanent' });"],
  [
    'an instance in an input',
    /instance of Money/,
    'await d.dispatch(work.echo, { list: [new Map([[1, new work.Money()]])] });',
  ],
  ['an instance in a result', /instance of Money/, 'await d.dispatch(work.mint);'],
  [
    'an instance in a message',
    /instance of Money/,
    "await c.spawn(d, work.actor, 0, { thread: 'dedicated' }).ask.echo(new work.Money());",
  ],
  ["an instance in a loop's items", /instance of Money/, 'await c.parallelMap(d, [new work.Money()], work.echo);'],
  [
    "an instance in a loop's data",
    /instance of Money/,
    'await c.parallelMap(d, [1], work.echo, { data: new work.Money() });',
  ],
  [
    'an error inside a value',
    /error inside another value/,
    "await d.dispatch(work.echo, [Object.assign(new Error(), { code: 'E' })]);",
  ],
  [
    'a ref that is sent to a job',
    /ref cannot be sent to a job/,
    'await d.dispatch(work.echo, { to: c.spawn(d, work.actor) });',
  ],
  [
    'a snapshot that cannot be cloned',
    /context\.format/,
    "await c.spawn(d, work.chart, undefined, { thread: 'dedicated' }).stop();",
  ],
  [
    'an iterator that reuses a buffer',
    /several items/,
    'const bytes = Buffer.alloc(1); await c.parallelMap(d, (function* () { for (const n of [1, 2, 3]) yield bytes.fill(n).subarray(); })(), work.echo);',
  ],
  ["a loop's body that reuses its result", /several results/, 'await c.parallelMap(d, numbers, work.reuse);'],
])('one warning names the fix for %s', async (_, pattern, program) => {
  expect(await warningsOf(program)).toEqual([expect.stringMatching(pattern)]);
});

test.each([
  [
    'awaits, Promise.all and race over waits',
    'await a.send(d, 1); await Promise.all([a.receive(d), b.send(d, 1)]); await (async function race() { await b.receive(d); })(); await c.race([a.receive(d), d.yield()]); await c.all([a.send(d, 1), b.send(d, 1)]);',
  ],
  [
    'a loser of whenAny that is kept',
    `await d.run(async (ctx) => {
      const waits = [a, b].map((from) => from.receive(ctx));
      for (const to of [a, a, b, b]) to.trySend(1);
      for (let round = 0; round < 4; round++) {
        const { index, task } = await c.whenAny(waits);
        await ctx.sleep(task.result);
        waits[index] = [a, b][index].receive(ctx);
        await ctx.yield();
      }
      for (const wait of waits) wait.cancel();
    });`,
  ],
  [
    'a permit that is handed on, or that run releases',
    'const permit = await d.run((ctx) => mutex.acquire(ctx)); const next = d.run((ctx) => mutex.run(ctx, () => Promise.reject(1))).catch(() => {}); const last = mutex.acquire(d); await d.yield(); permit.release(); (await last).release(); await next;',
  ],
  [
    'dead letters that are heard',
    "d.on('deadLetter', () => {}); const ref = c.spawn(d, work.actor); ref.tell.ecko(); await ref.stop();",
  ],
  [
    'mail that overflow drops',
    "const ref = c.spawn(d, work.actor, 0, { mailbox: 1, overflow: 'drop-oldest' }); ref.tell.echo(); ref.tell.echo(); await ref.stop();",
  ],
  ['a job that is killed', 'const task = d.dispatch(work.spin); await begun(task); task.kill(); await task.wait();'],
  ['an actor that is killed', hanging('undefined', 'ref.task.kill()')],
  ['an actor on a thread that is killed', hanging("'dedicated'", 'ref.task.kill()')],
  [
    'values that arrive whole',
    `const { createSecretKey } = await import('node:crypto');
    const { port1 } = new MessageChannel();
    const values = [new Date(), /x/, new Set([1n]), new Float64Array(1), new Blob([]), new RangeError(), createSecretKey('k'), new (class { x = 1; })(), Object.create(null)];
    await d.dispatch(work.echo, values);
    await d.dispatch(work.constant, { port1 }, { transfer: [port1] });
    const ref = c.spawn(d, work.actor, 0, { thread: 'dedicated' });
    await ref.ask.echo({ ref, values });`,
  ],
  ['a constant item or result', 'await c.parallelMap(d, Array(5000).fill({}), work.constant);'],
])('there is no warning for %s', async (_, program) => {
  expect(await warningsOf(program)).toEqual([]);
});
