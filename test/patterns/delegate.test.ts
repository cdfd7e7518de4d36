import { createDelegate, toBeginEnd } from 'callboard';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { failure, gate, open } from '../support/dispatcher.ts';
import { echo, nap } from '../support/jobs.js';
import { PROPERTY_TIMEOUT, runs } from '../support/runs.ts';
import { latch, release } from '../threads/fixtures/latch.js';
import { holds } from './fixtures/schedules.ts';
import { halve, held } from './fixtures/worker-jobs.js';

describe('a delegate', () => {
  const targets = Object.fromEntries([...'abc'].map((letter) => [letter, (log) => log.push(letter) && letter]));
  const of = (word) => [...word].map((letter) => createDelegate(targets[letter])).reduce((a, b) => a.combine(b));
  const spell = (delegate) => delegate?.targets.map((target) => target([])).join('') ?? '';

  test('calls its targets in order, and gives the last result', () => {
    const log = [];
    expect(of('abac')(log)).toBe('c');
    expect(log.join('')).toBe('abac');
  });

  test('skips the targets after one that throws', () => {
    const log = [];
    const broken = of('a').combine(() => JSON.parse('{'));
    expect(() => broken.combine(targets.b)(log)).toThrow(SyntaxError);
    expect(log).toEqual(['a']);
  });

  test('loses the last matching run to remove(), and never changes itself', () => {
    const word = (maxLength) => fc.string({ unit: fc.constantFrom(...'abc'), minLength: 1, maxLength });
    const property = fc.property(word(8), word(3), (whole, part) => {
      const delegate = of(whole);
      const at = whole.lastIndexOf(part);
      expect(spell(delegate.remove(of(part)))).toBe(
        at < 0 ? whole : whole.slice(0, at) + whole.slice(at + part.length),
      );
      expect(spell(delegate.combine(of(part)))).toBe(whole + part);
      expect(spell(delegate)).toBe(whole);
    });
    fc.assert(property, { numRuns: runs(300), seed: 1 });
    expect(of('a').remove(targets.a)).toBeUndefined();
    expect(() => of('a').targets.push(targets.b)).toThrow(TypeError);
  });

  test('has beginInvoke only while its one target is a job', async () => {
    const dispatcher = open();
    const both = createDelegate(dispatcher, echo).combine(createDelegate(dispatcher, halve));
    expect(await both(8)).toBe(4);
    expect(() => both.beginInvoke(8)).toThrow('only target is a job');
    const one = both.remove(createDelegate(dispatcher, halve));
    expect(await one.endInvoke(one.beginInvoke(8))).toBe(8);
  });
});

describe('a begin/end call', () => {
  test('can be waited for, by await or by blocking', async () => {
    const delegate = createDelegate(open(), halve);
    expect(await delegate.endInvoke(delegate.beginInvoke(8))).toBe(4);
    expect(delegate.endInvokeSync(delegate.beginInvoke(6))).toBe(3);
    expect(await failure(delegate.endInvoke(delegate.beginInvoke(1)))).toBeInstanceOf(RangeError);
    expect(() => delegate.endInvokeSync(delegate.beginInvoke(3))).toThrow('3 is odd.');
  });

  test('can be polled, and waited for with a timeout', async () => {
    const dispatcher = open();
    const delegate = createDelegate(dispatcher, held);
    const stop = latch();
    const handle = delegate.beginInvoke(stop);
    expect([await handle.wait(1), handle.waitSync(1), handle.isCompleted]).toEqual([false, false, false]);
    release(stop);
    while (!handle.isCompleted) await dispatcher.sleep(1);
    expect([await handle.wait(0), handle.waitSync(0), handle.completedSynchronously]).toEqual([true, true, false]);
    expect(delegate.endInvokeSync(handle)).toBeGreaterThan(0);
  });

  test('calls back with its handle and state', async () => {
    const delegate = createDelegate(open(), halve);
    const called = gate();
    const handle = delegate.beginInvoke(8, (done) => called.open([done, delegate.endInvokeSync(done)]), 'state');
    const [given, result] = await called;
    expect(given).toBe(handle);
    expect([handle.asyncState, result]).toEqual(['state', 4]);
  });

  test('can be forgotten: its scope waits for it, and takes its fault', async () => {
    const dispatcher = open();
    const forget = (n) => dispatcher.run((ctx) => createDelegate(ctx, halve).beginInvoke(n));
    expect((await forget(2)).isCompleted).toBe(true);
    expect((await failure(forget(1))).message).toBe('1 is odd.');
  });

  test('that cannot start has completed synchronously', () => {
    const delegate = createDelegate(open(), echo);
    let calls = 0;
    const handle = delegate.beginInvoke(Symbol(), () => calls++);
    expect([handle.completedSynchronously, calls]).toEqual([true, 1]);
    expect(() => delegate.endInvokeSync(handle)).toThrow(expect.objectContaining({ code: 'ERR_NOT_CLONEABLE' }));
  });

  test('is ended once, by its own delegate', async () => {
    const dispatcher = open();
    const [own, other] = [echo, halve].map((job) => createDelegate(dispatcher, job));
    const handle = own.beginInvoke(1);
    for (const end of [other.endInvoke, other.endInvokeSync]) expect(() => end(handle)).toThrow('"handle"');
    expect(() => own.endInvokeSync(undefined)).toThrow('"handle"');
    expect(await own.endInvoke(handle)).toBe(1);
    for (const end of [own.endInvoke, own.endInvokeSync]) expect(() => end(handle)).toThrow('already called');
  });

  test('of a local task cannot block, and keeps its handle', async () => {
    const dispatcher = open();
    const operation = toBeginEnd((n) => dispatcher.run(() => n));
    const handle = operation.beginInvoke(1);
    expect(() => operation.endInvokeSync(handle)).toThrow('dispatched tasks only');
    expect(await operation.endInvoke(handle)).toBe(1);
  });

  test('wakes a blocked waiter after its callback, even one that throws', () => {
    const dispatcher = open();
    const log = [];
    const handle = createDelegate(dispatcher, echo).beginInvoke(1, () => log.push('callback') && JSON.parse('{'));
    log.push(handle.waitSync(Infinity));
    expect(log).toEqual(['callback', true]);
    expect(dispatcher.faults.splice(0)).toEqual([expect.any(SyntaxError)]);
  });

  test('never wakes a waiter before its callback', { timeout: PROPERTY_TIMEOUT }, () =>
    holds(fc.tuple(fc.nat(3), fc.nat(3)), async (scope, [ms, timeout]) => {
      const delegate = createDelegate(scope, nap);
      let calls = 0;
      const handle = delegate.beginInvoke(ms, () => calls++);
      const poll = async () => {
        while (!handle.isCompleted) await scope.sleep(1_000);
      };
      const waitInSlices = async () => {
        if (!(await handle.wait(timeout))) await handle.wait();
      };
      const waiters = [handle.wait(), delegate.endInvoke(handle).catch(() => {}), poll(), waitInSlices()];
      expect(await Promise.all(waiters.map((waiter) => waiter.then(() => calls)))).toEqual([1, 1, 1, 1]);
    }),
  );
});
