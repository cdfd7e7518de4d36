// Under Jest, the package runs in the realm of the tests, and what Node or structuredClone makes is of another.

import { runInNewContext } from 'node:vm';
import { defineActor, defineJob, registerError, spawn } from 'callboard';
import { simulate } from 'callboard/testing';
import { expect, test } from 'vitest';
import { createMachine, setup, waitFor } from 'xstate';
import { diagnose } from '../../actors/encoding/server-url.ts';
import { failure } from '../support/dispatcher.ts';
import '../support/warnings.ts';
import { begin, fail, resultOf } from '../support/workflows.ts';

const foreign = (code, globals = {}) => runInNewContext(`(${code})`, globals);
const echo = defineJob(import.meta.url, 'echo', (value) => value);

test('an error keeps its built-in class across threads', () =>
  simulate(async (scope) => {
    expect(await scope.dispatch(echo, foreign('new TypeError("a")'))).toBeInstanceOf(TypeError);
    expect(await scope.dispatch(echo, foreign('new (class Odd extends RangeError {})()'))).toBeInstanceOf(RangeError);
  }));

test('an error class can be registered', () => {
  expect(() => registerError(foreign('class Refused extends Error {}'))).not.toThrow();
  expect(() => registerError(foreign('class Plain {}'))).toThrow('extends Error');
});

test('an input with buffers to transfer is taken as it is at the call', () =>
  simulate(async (scope) => {
    const input = foreign('{ list: [1], bytes: new Uint8Array(1) }');
    const task = scope.dispatch(echo, input, { transfer: [input.bytes.buffer] });
    input.list.push(2);
    expect((await task).list).toEqual([1]);
  }));

test('what every object inherits is no method of an actor', () =>
  simulate(async (scope) => {
    const actor = defineActor(import.meta.url, 'actor', () => foreign('{ get() {} }'));
    const ref = spawn(scope, actor);
    expect((await failure(ref.ask.valueOf())).message).toMatch(/Its methods are: get\.$/);
    await ref.stop();
  }));

test('a snapshot from a thread loses only what cannot be cloned', () =>
  simulate(async (scope) => {
    const context = { part: foreign('{ n: 1, f() {} }') };
    const machine = createMachine({ context, initial: 'a', states: { a: { on: { go: 'b' } }, b: {} } });
    const ref = spawn(scope, defineActor(import.meta.url, 'chart', machine), undefined, { thread: 'dedicated' });
    ref.send({ type: 'go' });
    expect((await waitFor(ref, (snapshot) => snapshot.matches('b'))).context).toEqual({ part: { n: 1 } });
    await ref.stop();
  }));

test('a durable statechart keeps the refs in objects, arrays, maps and sets', async () => {
  const machine = setup({ actors: { child: createMachine({}) } }).createMachine({
    context: ({ spawn }) =>
      foreign('{ all: [new Map([[1, new Set([{ ref }])]])] }', { ref: spawn('child', { id: 'kid' }) }),
    initial: 'a',
    states: { a: { after: { 86400000: 'b' } }, b: { type: 'final' } },
    output: ({ context }) => [...context.all[0].get(1)][0].ref.id,
  });
  expect(await resultOf(machine)).toBe('kid');
});

test.for(['new Error("wrapped", { cause })', 'new AggregateError([cause])'])(
  'a retry goes back to the failure inside %s',
  (wrapper) =>
    simulate(async (scope) => {
      let isMended = false;
      const { run } = await begin(scope, async (_, wf) => {
        const cause = await wf.step('a', () => (isMended ? undefined : fail('down')())).catch((error) => error);
        await wf.step('b', () => {});
        if (cause) throw foreign(wrapper, { cause });
        return 'done';
      });
      await failure(run.result());
      isMended = true;
      await run.retry();
      expect(await run.result()).toBe('done');
    }),
);

test('a server that refuses on each of its addresses is reported by the first', () => {
  const error = foreign('new AggregateError([new Error("connect ECONNREFUSED")])');
  expect(diagnose(error, new URL('postgres://localhost/app'))).toContain('(connect ECONNREFUSED)');
});
