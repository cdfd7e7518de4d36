import fc from 'fast-check';
import { expect } from 'vitest';
import { runs } from '../support/runs.ts';
import '../support/warnings.ts';
import { perform, trials } from './flow-programs.ts';
import { useStores } from './kit/durable.ts';

const onEveryStore = useStores();
/** The laws meet the same trials, so each is run once. */
const performed = new Map();

/** A law holds in every trial, and each situation that it is about comes up. */
function law(title, situations, check) {
  onEveryStore(title, async ({ name, mount }) => {
    const met = new Set();
    const property = fc.asyncProperty(trials, async (trial) => {
      const key = JSON.stringify([name, trial]);
      const seen = performed.get(key) ?? (await perform(trial, mount));
      if (performed.size < 1_000) performed.set(key, seen);
      check(seen, (situation) => met.add(situation), trial);
    });
    await fc.assert(property, { seed: 1, numRuns: runs(name === 'PostgreSQL' ? 15 : 60) });
    expect(situations.filter((situation) => !met.has(situation))).toEqual([]);
  });
}

const KEYS = ['a', 'b'];
const ofKey = (list, key) => list.filter((item) => item.key === key);
const planOf = ({ plans }, id) => plans.get(id) ?? { kind: 'schedule', key: 'a' };

law(
  'Q1: no limit is passed, whoever starts the runs',
  ['definition', 'name', 'parent', 'schedule', 'retry', 'a chart', 'all places held', 'the rate reached'],
  (seen, meet, { limit: { concurrency = Infinity, rate }, isChart }) => {
    const { stays, moments, works } = seen;
    for (const stay of stays) {
      expect(stay.key, `the line that ${stay.id} came from`).toBe(planOf(seen, stay.id).key);
      meet(stays.find(({ id }) => id === stay.id) === stay ? planOf(seen, stay.id).kind : 'retry');
      if (isChart) meet('a chart');
    }
    const isWithin = ({ id, at }) => stays.some((stay) => stay.id === id && stay.start <= at && at <= stay.end.endedAt);
    // A killed run's engine hears of that later.
    const isKilled = ({ id }) => stays.some((stay) => stay.id === id && stay.end.state === 'cancelled');
    expect(works.filter((work) => !isWithin(work) && !isKilled(work))).toEqual([]);
    for (const key of KEYS) {
      const most = Math.max(...moments.map(({ holding }) => ofKey(holding, key).length));
      expect(most).toBeLessThanOrEqual(concurrency);
      if (most === concurrency) meet('all places held');
      const starts = ofKey(stays, key).map(({ start }) => start);
      for (const [index, start] of rate ? starts.slice(rate.count).entries() : []) {
        expect(start).toBeGreaterThanOrEqual(starts[index] + rate.per);
        if (start === starts[index] + rate.per) meet('the rate reached');
      }
    }
  },
);

law(
  'Q1: a run gives its place back, however it ends',
  ['completed', 'faulted', 'cancelled', 'cancelled in line', 'continued'],
  (seen, meet, { isChart }) => {
    expect(seen.backlogs).toMatchObject([{ workflow: 'limited', running: 0, waiting: 0, keys: [] }]);
    for (const { id, state, error } of seen.runs) {
      if (state === 'faulted') expect(error.message).toMatch(/It faults|timeout/);
      const stays = seen.stays.filter((stay) => stay.id === id);
      meet(stays.length > 0 ? state : `${state} in line`);
      if (state === 'completed' && planOf(seen, id).ending === 'continues' && !isChart) meet('continued');
    }
  },
);

law(
  'Q2: runs wait as pending, start by priority and then in order, and wait for no other key',
  ['by priority', 'in order', 'past another key'],
  (seen, meet, { limit: { concurrency = Infinity, rate } }) => {
    const { stays, moments } = seen;
    const priorityOf = ({ id }) => planOf(seen, id).priority ?? 0;
    for (const stay of stays) {
      for (const other of stay.waiting.filter(({ id }) => id !== stay.id)) {
        const isOlder = other.order < stay.order;
        if (other.key === stay.key) {
          expect(priorityOf(stay) - priorityOf(other) || other.order - stay.order).toBeGreaterThan(0);
          meet(isOlder ? 'by priority' : 'in order');
        } else if (isOlder) meet('past another key');
      }
    }
    for (const [index, { waiting, holding }] of moments.entries()) {
      expect(waiting.filter(({ state }) => state !== 'pending')).toEqual([]);
      const [{ at }, next] = [moments[index], moments[index + 1]];
      if (!next || next.at === at) continue;
      // Time has passed, so each key with a line was full all that while.
      for (const key of KEYS.filter((key) => ofKey(waiting, key).length > 0)) {
        const recent = ofKey(stays, key).filter(({ start }) => start <= at && start + rate?.per >= next.at);
        expect(ofKey(holding, key).length === concurrency || recent.length === rate?.count, `${key} at ${at}`).toBe(
          true,
        );
      }
    }
  },
);

law(
  'Q3: a run starts no sooner than its delay, and its timeout counts from its start',
  ['delayed', 'timed out', 'timed out after a wait', 'undone', 'a chart timed out', 'in time'],
  (seen, meet, { isChart }) => {
    for (const { id, createdAt, error } of seen.runs) {
      const { delay = 0, timeout = Infinity } = planOf(seen, id);
      const stays = seen.stays.filter((stay) => stay.id === id);
      for (const { start, end } of stays) {
        expect(start).toBeGreaterThanOrEqual(createdAt + delay);
        if (delay > 0) meet('delayed');
        expect(end.endedAt).toBeLessThanOrEqual(start + timeout);
        if (end.state === 'completed' && timeout < Infinity) meet('in time');
      }
      if (error?.code !== 'ERR_TIMEOUT') continue;
      const { start, end } = stays.at(-1);
      expect([end.state, end.endedAt]).toEqual(['faulted', start + timeout]);
      meet(isChart ? 'a chart timed out' : start > createdAt + delay ? 'timed out after a wait' : 'timed out');
      if (isChart) continue;
      expect(seen.undone).toContain(id);
      meet('undone');
    }
  },
);
