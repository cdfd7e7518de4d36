import { expect, test } from 'vitest';
import { findMisfit } from '../../core/simulation/linearizable/order.ts';
import { seeded } from '../../core/simulation/search/strategies.ts';

/** A queue of two places, whose `put` and `take` block. Gives the result of each call. */
function resultsOf(calls) {
  const items = [];
  return calls.map(({ method, item }) => {
    if (method === 'size') return { kind: 'returned', value: items.length };
    if (items.length === (method === 'put' ? 2 : 0)) return { kind: 'blocked' };
    return { kind: 'returned', value: method === 'put' ? void items.push(item) : items.shift() };
  });
}

function randomHistory(random) {
  const pick = (...list) => list[Math.floor(random() * list.length)];
  const [entries, open] = [[], []];
  for (let event = 0, size = pick(2, 3, 4, 5, 6); event < 40; event++) {
    const lane = pick(0, 1, 2);
    const entry = open[lane];
    if (!entry && entries.length < size) {
      const invocation = { method: pick('put', 'put', 'take', 'size'), item: pick(0, 1) };
      const kind = pick('returned', 'returned', 'returned', 'returned', 'struck', 'blocked');
      const value = kind === 'returned' && invocation.method !== 'put' ? pick(0, 1) : undefined;
      open[lane] = { invocation, lane, began: event, ended: Infinity, result: { kind, value } };
      entries.push(open[lane]);
    } else if (entry && entry.result.kind !== 'blocked') [entry.ended, open[lane]] = [event, undefined];
  }
  return entries.filter(({ ended, result }) => ended < Infinity || result.kind === 'blocked');
}

/** Every order of every subset. */
function arrangements(list) {
  return [[], ...list.flatMap((first, i) => arrangements(list.toSpliced(i, 1)).map((rest) => [first, ...rest]))];
}

function isLinearizable(entries) {
  const of = (kind) => entries.filter(({ result }) => result.kind === kind);
  const modelOf = (order) => resultsOf(order.map(({ invocation }) => invocation));
  const mustPrecede = (a, b) => a.result.kind === 'returned' && a.ended < b.began;
  const explains = ({ kind, value }, { result }) =>
    kind === 'returned' && (result.kind === 'struck' || value === result.value);
  return arrangements([...of('returned'), ...of('struck')]).some(
    (order) =>
      of('returned').every((entry) => order.includes(entry)) &&
      order.every((entry, i) => !order.slice(i).some((later) => mustPrecede(later, entry))) &&
      modelOf(order).every((result, i) => explains(result, order[i])) &&
      of('blocked').every((entry) => modelOf([...order, entry]).at(-1).kind === 'blocked'),
  );
}

test('the search for an order agrees with trying every order, on random histories', async () => {
  let linearizable = 0;
  for (let seed = 0; seed < 5_000; seed++) {
    const entries = randomHistory(seeded(seed));
    const misfit = await findMisfit(entries, async (calls) => resultsOf(calls).at(-1));
    expect(!misfit, `seed ${seed}`).toBe(isLinearizable(entries));
    if (!misfit) linearizable++;
  }
  expect(linearizable).toBeGreaterThan(1_000);
  expect(linearizable).toBeLessThan(4_000);
});
