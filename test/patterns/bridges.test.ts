import { EventEmitter, getEventListeners } from 'node:events';
import { readFile } from 'node:fs';
import { join } from 'node:path';
import { createDelegate, fromBeginEnd, fromCallback, fromEvent, toCallback } from 'callboard';
import { simulate } from 'callboard/testing';
import { EventEmitter as Emitter3 } from 'eventemitter3';
import { describe, expect, test } from 'vitest';
import { createActor, createMachine, emit } from 'xstate';
import { failure, gate, open } from '../support/dispatcher.ts';
import { ROOT, run } from '../support/process.ts';
import { halve } from './fixtures/worker-jobs.js';

const boom = new Error('boom');
const throwBoom = () => {
  throw boom;
};

const wrap = (emitter) => ({
  emitter,
  fire: (name, value) => emitter.emit(name, value),
  count: (name) => emitter.listenerCount(name),
});
const wrapTarget = (emitter) => ({
  emitter,
  fire: (name, detail) => emitter.dispatchEvent(new CustomEvent(name, { detail })),
  count: (name) => getEventListeners(emitter, name).length,
});
const payload = (value) => value?.detail ?? value;

describe.each([
  ['EventEmitter', () => wrap(new EventEmitter())],
  ['eventemitter3', () => wrap(new Emitter3())],
  ['EventTarget', () => wrapTarget(new EventTarget())],
])('fromEvent on an %s', (_, make) => {
  test.each([
    ['the event', 'completed', 2, ({ fire }) => [1, 2, 3].map((n) => fire('data', n))],
    ['the error event', 'faulted', boom, ({ fire }) => fire('failed', boom)],
    ['a throwing filter', 'faulted', boom, ({ fire }) => fire('data', 'bad')],
    ['a timeout', 'faulted', 'ERR_TIMEOUT', () => {}],
    ['a cancel', 'cancelled', 'ERR_CANCELLED', ({ task }) => task.cancel()],
    ['a signal', 'cancelled', 'ERR_CANCELLED', ({ controller }) => controller.abort()],
    ['its scope', 'cancelled', 'ERR_CANCELLED', ({ dispatcher }) => dispatcher.close({ cancel: true })],
  ])('ended by %s leaves no listener', async (_, state, expected, end) => {
    const { emitter, fire, count } = make();
    const [dispatcher, controller] = [open(), new AbortController()];
    const { signal } = controller;
    const filter = (value) => (payload(value) === 'bad' ? throwBoom() : payload(value) > 1);
    const task = fromEvent(dispatcher, emitter, 'data', { error: 'failed', filter, signal, timeout: 1 });
    const listeners = () => [count('data'), count('failed'), getEventListeners(signal, 'abort').length];
    expect(listeners()).toEqual([1, 1, 1]);
    end({ fire, task, controller, dispatcher });
    const outcome = await task.catch((error) => error);
    expect([task.state, outcome.code ?? payload(outcome)]).toEqual([state, expected]);
    expect(listeners()).toEqual([0, 0, 0]);
  });

  test('adds no listener if it cannot start', () => {
    const { emitter, count } = make();
    const task = fromEvent(open(), emitter, 'data', { signal: AbortSignal.abort() });
    expect([task.state, count('data'), count('error')]).toEqual(['cancelled', 0, 0]);
  });
});

describe('fromEvent', () => {
  test("follows 'error' on an emitter by default, and not on a target", async () => {
    const dispatcher = open();
    const older = Object.assign(new EventEmitter(), { off: undefined });
    for (const emitter of [new EventEmitter(), new Emitter3(), older]) {
      const task = fromEvent(dispatcher, emitter, 'data');
      emitter.emit('error', boom);
      expect([task.error, emitter.eventNames()]).toEqual([boom, []]);
    }
    const { emitter, count } = wrapTarget(new EventTarget());
    fromEvent(dispatcher, emitter, 'data');
    expect(count('error')).toBe(0);
  });

  test('hears a task, and an XState actor', async () => {
    const dispatcher = open();
    expect(await fromEvent(dispatcher, dispatcher.dispatch(halve, 8), 'progress')).toBe(8);
    const actor = createActor(createMachine({ on: { ping: { actions: emit({ type: 'pong' }) } } })).start();
    const pong = fromEvent(dispatcher, actor, 'pong');
    actor.send({ type: 'ping' });
    expect(await pong).toEqual({ type: 'pong' });
  });

  test('is named in a deadlock report', async () => {
    const error = await failure(simulate((scope) => fromEvent(scope, new EventEmitter(), 'data')));
    expect(error.message).toMatch(/event "data"#\d+ is never called back/);
  });
});

describe('fromCallback', () => {
  test('gives the value or the error', async () => {
    const dispatcher = open();
    const read = (name) => fromCallback(dispatcher, (callback) => readFile(join(ROOT, name), 'utf8', callback));
    expect(await read('package.json')).toContain('callboard');
    expect((await failure(read('missing'))).code).toBe('ENOENT');
    expect(await failure(fromCallback(dispatcher, throwBoom))).toBe(boom);
    expect(await failure(fromCallback(dispatcher, async () => throwBoom()))).toBe(boom);
  });

  test.each([null, undefined, false, 0])('takes %s for no error, as Node does', async (none) => {
    expect(await fromCallback(open(), (callback) => callback(none, 1))).toBe(1);
  });

  test('keeps the first answer, and reports a later error', async () => {
    const dispatcher = open();
    const task = fromCallback(dispatcher, (callback) => [callback(null, 1), callback(null, 2), callback(boom)]);
    expect([await task, dispatcher.faults.splice(0)]).toEqual([1, [boom]]);
  });

  test('aborts its signal when the wait is given up, and takes that reason back in silence', async () => {
    const dispatcher = open();
    const reasons = [];
    const begin = (callback, signal) => {
      signal.addEventListener('abort', () => reasons.push(signal.reason.code) && callback(signal.reason));
    };
    fromCallback(dispatcher, begin).cancel();
    await failure(fromCallback(dispatcher, begin, { timeout: 1 }));
    expect([reasons, dispatcher.faults]).toEqual([['ERR_CANCELLED', 'ERR_TIMEOUT'], []]);
  });
});

describe('fromBeginEnd', () => {
  test("undoes a delegate's pair", async () => {
    const dispatcher = open();
    const { beginInvoke, endInvoke } = createDelegate(dispatcher, halve);
    const call = (n) => fromBeginEnd(dispatcher, (callback) => beginInvoke(n, callback), endInvoke);
    expect(await call(8)).toBe(4);
    expect((await failure(call(1))).message).toBe('1 is odd.');
    expect((await failure(call(Symbol()))).code).toBe('ERR_NOT_CLONEABLE');
  });

  test('faults if begin throws or rejects', async () => {
    for (const begin of [throwBoom, async () => throwBoom()]) {
      expect(await failure(fromBeginEnd(open(), begin, String, { timeout: 10_000 }))).toBe(boom);
    }
  });

  test('calls end once, even after a cancel', () => {
    const [callbacks, ended] = [[], []];
    const task = fromBeginEnd(open(), callbacks.push.bind(callbacks), ended.push.bind(ended));
    task.cancel();
    callbacks[0]('first');
    callbacks[0]('second');
    expect([task.state, ended]).toEqual(['cancelled', ['first']]);
  });
});

describe('toCallback', () => {
  const heard = (task) => {
    const called = gate();
    toCallback(task, (...values) => called.open(values));
    return called;
  };

  test('gives the result, or an error that is never falsy', async () => {
    const dispatcher = open();
    expect(await heard(dispatcher.run(() => 1))).toEqual([null, 1]);
    expect(await heard(dispatcher.run(throwBoom))).toEqual([boom]);
    expect(await heard(dispatcher.run(() => Promise.reject(0)))).toEqual([expect.objectContaining({ cause: 0 })]);
  });

  test('never calls back inside the call', async () => {
    const task = open().sleep(Infinity);
    task.cancel();
    const called = gate();
    let hasReturned = false;
    toCallback(task, (error) => called.open([hasReturned, error.code]));
    hasReturned = true;
    expect(await called).toEqual([true, 'ERR_CANCELLED']);
  });
});

test.each([
  ['scope', () => fromCallback({}, () => {})],
  ['begin', (scope) => fromCallback(scope, 1)],
  ['end', (scope) => fromBeginEnd(scope, () => {})],
  ['emitter', (scope) => fromEvent(scope, null, 'data')],
  ['event', (scope) => fromEvent(scope, new EventEmitter())],
  ['timeout', (scope) => fromEvent(scope, new EventEmitter(), 'data', { timeout: -1 })],
  ['task', () => toCallback(Promise.resolve(), () => {})],
])('a bad "%s" throws at the call', (name, call) => {
  expect(() => call(open())).toThrow(`"${name}"`);
});

test('the types take every kind of emitter, and carry results through', async () => {
  const options = '--ignoreConfig --noEmit --strict --module nodenext --skipLibCheck --types node'.split(' ');
  const tsc = join(ROOT, 'node_modules/.bin/tsc');
  const compiled = await run(tsc, [...options, 'test/patterns/fixtures/typed-use.ts'], { cwd: ROOT });
  expect(compiled).toMatchObject({ code: 0, stdout: '' });
});
