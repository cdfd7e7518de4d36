import { all } from 'callboard';
import { expect } from 'vitest';
import { barrier, everywhere, onRealThreads, THREADS } from './placements.js';

const VALUES = [0, -0, 1.5, Number.NaN, 2 ** 53, '', '\ud800', 'x'.repeat(256), 'x'.repeat(257), true, null, undefined];

onRealThreads('a long burst of mixed messages keeps its order and its values', async ({ start }) => {
  const ref = start();
  const kinds = [...VALUES, 1n, [1], new Map([[1, 2]])];
  const values = Array.from({ length: 3_000 }, (_, n) => kinds[(n < 1_000 ? n : n >> 7) % kinds.length]);
  const echoes = values.map((value) => ref.ask.echo(value));
  const counts = values.map((value, n) => (n % 5 < 2 ? ref.tell.add(value) : ref.ask.add(value)));
  const arities = [ref.ask.echo(), ref.ask.echo(1, 2), ref.ask.echo(3), ref.ask.echo(...Array(300).fill(4))];
  expect(await Promise.all(echoes)).toEqual(values);
  expect(await Promise.all(counts)).toEqual(values.map((_, n) => (n % 5 < 2 ? undefined : n + 1)));
  expect(await all(arities)).toEqual([undefined, 1, 3, 4]);
  expect(await ref.ask.seen()).toEqual(values);
});

everywhere(
  'an answer reaches its own ask, though another actor has begun a message since',
  async ({ start, scope }) => {
    const [first, second] = [start(), start()];
    const gates = [barrier(scope), barrier(scope)];
    const early = first.ask.hold(gates[0].ref);
    await gates[0].reached;
    const late = second.ask.hold(gates[1].ref);
    await gates[1].reached;
    gates[0].open();
    await early;
    expect(late.state).toBe('running');
    gates[1].open();
    await late;
  },
);

everywhere(
  'an ask that is cancelled as the next one leaves is never handled',
  async ({ start, occupy }) => {
    const ref = start();
    const { open } = await occupy(ref);
    const [doomed, next] = [ref.ask.add('doomed'), ref.ask.add('next')];
    next.on('state', () => doomed.cancel());
    await doomed.wait();
    open();
    expect(await ref.ask.seen()).toEqual(['next']);
  },
  THREADS,
);
