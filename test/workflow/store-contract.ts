import { expect, test } from 'vitest';
import { type Call, keyOf, type Store } from '../../actors/durable/store/store.js';

export interface Subject {
  /** Makes the calls in one transaction. */
  apply(calls: Call[]): unknown[] | Promise<unknown[]>;
  /** Only for a store whose leases do not lapse with time: ends those of an owner. */
  evict?(owner: string): void;
}

const HOUR = 3_600_000;
export const newRun = (id, more = {}) => ({
  id,
  workflow: 'w',
  version: 1,
  input: 'in',
  seed: 's',
  parent: null,
  trace: null,
  ...more,
});
export const entry = (seq, more = {}) => ({
  ...{ seq, kind: 'step', key: seq, name: `step ${seq}`, state: 'completed', value: 'out' },
  detail: null,
  fingerprint: null,
  since: 1.5,
  at: 1_800_000_000_000.25,
  ...more,
});
export const syncRequest = (owner, more = {}) => ({
  owner,
  lease: HOUR,
  workflows: [keyOf('w', 1)],
  children: [],
  limit: 100,
  ...more,
});
export const park = (until, more = {}) => ({ release: { kind: 'park', until, seen: 0, problem: null, ...more } });
const finish = (state = 'completed') => ({ release: { kind: 'finish', state, outcome: 'end' } });
const post = (to, more = {}) => ({ to, kind: 'message', type: 't', payload: 'p', ...more });
const ids = (runs) => runs.map(({ id }) => id);

/** Text that a careless store would cut, unescape, fold or take for something else. */
export const AWKWARD = [
  ...['a', 'A', 'a ', 'a\0', 'a\0b', 'a\0c', '\0', "'; --", '"\\u0000\\', '%_?$1', '1', '1.0', 'null', '{a,b}'],
  ...['👩‍👩‍👧', '\u00e9', 'e\u0301', '\ufeffa', '\uffff', '\r\n\u2028'],
];

function clientOf({ apply, evict }: Subject) {
  const call = (async (name, argument) => (await apply([[name, argument] as Call]))[0]) as Store['call'];
  const sync = (owner = 'me', more = {}) => call('sync', syncRequest(owner, more));
  const claim = async (owner = 'me', more = {}) => (await sync(owner, more)).claims;
  const commit = ({ id, epoch }, serial, more = {}) =>
    call('commit', { id, epoch, serial, entries: [], isProgress: true, ...more });
  return {
    apply,
    call,
    sync,
    claim,
    commit,
    now: async () => (await sync('nobody', { limit: 0 })).now,
    get: async (id) => (await call('get', [id]))[0],
    history: (id, from = 0) => call('history', { id, from }),
    mail: (id, after = 0) => call('mail', { id, after }),
    lapse: (owner) => (evict ? evict(owner) : call('renew', { owner, lease: -1 })),
    async held(id = 'a', more = {}) {
      await call('create', newRun(id, more));
      return (await claim())[0];
    },
  };
}

/** What every store must do. `open` gives an empty one that closes with the test. */
export function storeContract(open: () => Subject | Promise<Subject>, { hasLeases = true } = {}) {
  const rule = (title, body) => test(title, async () => body(clientOf(await open())));

  rule('a new run is pending and due, and its id is never given to another', async ({ call, get, now }) => {
    const before = await now();
    expect(await call('create', newRun('a', { parent: 'p', version: 2 ** 40 }))).toBe(null);
    expect(await call('create', newRun('a', { workflow: 'other', input: 'other' }))).toBe('w');
    const { createdAt, ...record } = await get('a');
    expect(record).toEqual({
      id: 'a',
      workflow: 'w',
      version: 2 ** 40,
      state: 'pending',
      parent: 'p',
      input: 'in',
      wakeAt: createdAt,
      endedAt: null,
      outcome: null,
      problem: null,
      snapshot: null,
    });
    expect(createdAt).toBeGreaterThanOrEqual(before);
    expect(createdAt).toBeLessThanOrEqual(await now());
  });

  rule(
    'a run that does not exist has nothing, takes nothing and is settled',
    async ({ history, call, mail, commit }) => {
      expect([await call('get', ['a']), await history('a'), await mail('a')]).toEqual([[], [], []]);
      expect(await call('send', post('a'))).toBe(null);
      expect(await commit({ id: 'a', epoch: 1 }, 1)).toBe(false);
      expect(await call('settled', ['a'])).toEqual(['a']);
    },
  );

  rule('calls in one transaction see those before them', async ({ apply }) => {
    const results = await apply([
      ['create', newRun('a')],
      ['send', post('a')],
      ['sync', syncRequest('me')],
    ]);
    expect(results).toMatchObject([null, 'pending', { claims: [{ id: 'a', mail: 1 }] }]);
  });

  rule('a claim gives a run to one owner', async ({ call, sync, get }) => {
    await call('create', newRun('a'));
    const { claims, held } = await sync();
    const fresh = { epoch: 1, takeovers: 0, snapshot: null, length: 0, mail: 0, format: 2 };
    const flow = { deadline: null, needsPlace: false, isFresh: true, waited: expect.any(Number) };
    expect([claims, held]).toEqual([[{ ...newRun('a'), ...fresh, ...flow, startedAt: expect.any(Number) }], []]);
    expect(await get('a')).toMatchObject({ state: 'running', wakeAt: null });
    await call('send', post('a'));
    expect(await sync()).toMatchObject({ claims: [], held: [['a', 1, 1]], next: null });
    expect(await sync('you')).toMatchObject({ claims: [], held: [] });
  });

  rule('the longest overdue are claimed first, up to the limit', async ({ held, commit, claim }) => {
    const runs = [await held('a'), await held('b'), await held('c')];
    for (const [index, until] of [30, 10, 20].entries()) await commit(runs[index], 1, park(until));
    expect(await claim('me', { limit: 0 })).toEqual([]);
    expect(ids(await claim('me', { limit: 2 }))).toEqual(['b', 'c']);
    expect(ids(await claim())).toEqual(['a']);
  });

  rule('only known versions are claimed, and some only as children', async ({ call, claim }) => {
    await call('create', newRun('newer', { version: 2 }));
    await call('create', newRun('root', { workflow: 'c' }));
    await call('create', newRun('child', { workflow: 'c', parent: 'p' }));
    expect(await claim('me', { workflows: [] })).toEqual([]);
    expect(ids(await claim('me', { children: [keyOf('c', 1)], limit: 1 }))).toEqual(['child']);
  });

  rule('a parked run waits for its time, and the earliest is next', async ({ held, commit, sync, now, get }) => {
    const until = (await now()) + HOUR + 0.5;
    for (const [id, time] of Object.entries({ a: until + 1, b: until, c: null, d: Number.MAX_VALUE })) {
      await commit(await held(id), 1, park(time));
      expect(await get(id)).toMatchObject({ state: 'running', wakeAt: time });
    }
    expect(await sync()).toMatchObject({ claims: [], held: [], next: until });
  });

  rule('mail wakes a parked run, even if it came just before the parking', async ({ held, commit, call, claim }) => {
    await commit(await held(), 1, park(null));
    await call('send', post('a'));
    const [second] = await claim();
    await call('send', post('a'));
    await commit(second, 1, park(null, { seen: 1 }));
    const [third] = await claim();
    expect(third).toMatchObject({ epoch: 3, mail: 2, takeovers: 0, startedAt: second.startedAt });
    await commit(third, 1, park(null, { seen: 2 }));
    expect(await claim()).toEqual([]);
  });

  rule('mail does not cost an overdue run its place', async ({ held, commit, call, get }) => {
    await commit(await held(), 1, park(5));
    await call('send', post('a'));
    expect((await get('a')).wakeAt).toBe(5);
  });

  rule('messages keep their numbers when consumed and restored', async ({ held, commit, call, mail }) => {
    const run = await held();
    for (const payload of ['x', null, '']) await call('send', post('a', { payload }));
    const all = await mail('a');
    const common = { kind: 'message', type: 't', at: expect.any(Number) };
    expect(all).toEqual(['x', null, ''].map((payload, index) => ({ ...common, number: index + 1, payload })));
    expect(await mail('a', 2)).toEqual([all[2]]);
    await commit(run, 1, { consumed: [1, 3] });
    await call('send', post('a'));
    await commit(run, 2, { restored: [all[0]] });
    expect(await mail('a')).toMatchObject([all[0], all[1], { number: 4 }]);
  });

  rule('a claim has the length of the history, and the snapshot', async ({ history, held, commit, claim }) => {
    const entries = [entry(0), entry(1, { kind: 'cancel', key: -1, value: null, detail: Number.MAX_SAFE_INTEGER })];
    await commit(await held(), 1, { entries, ...park(0) });
    const [run] = await claim();
    expect([await history('a'), await history('a', 1), run.length]).toEqual([entries, entries.slice(1), 2]);
    await commit(run, 1, { snapshot: 'state' });
    await commit(run, 2, { entries: [entry(2)], ...park(0) });
    expect(await claim()).toMatchObject([{ length: 3, snapshot: 'state' }]);
    expect(await history('a')).toEqual([...entries, entry(2)]);
  });

  rule('a commit made again succeeds and changes nothing', async ({ history, held, commit, mail }) => {
    const run = await held();
    const changes = { entries: [entry(0)], creates: [newRun('b')], sends: [post('b')] };
    expect([await commit(run, 1, changes), await commit(run, 1, changes)]).toEqual([true, true]);
    expect([await commit(run, 2, finish()), await commit(run, 2, finish())]).toEqual([true, true]);
    expect([await history('a'), await mail('a'), await mail('b')].map(({ length }) => length)).toEqual([1, 0, 1]);
  });

  rule(
    'an owner that has let go, or been taken over, commits nothing',
    async ({ history, held, commit, call, claim, lapse }) => {
      const [parked, lost] = [await held('a'), await held('b')];
      await commit(parked, 1, park(null));
      await lapse('me');
      await claim('you');
      await commit({ id: 'b', epoch: 2 }, 2);
      const before = await call('get', ['a', 'b', 'c']);
      for (const run of [parked, lost]) {
        const changes = { entries: [entry(0)], snapshot: 'x', creates: [newRun('c')], ...finish() };
        expect(await commit(run, 2, changes)).toBe(false);
        expect(await history(run.id)).toEqual([]);
      }
      expect(await call('get', ['a', 'b', 'c'])).toEqual(before);
    },
  );

  rule('takeovers are counted until there is progress', async ({ held, commit, claim, lapse, sync }) => {
    await held();
    await lapse('me');
    const [second] = await claim('you');
    expect(second).toMatchObject({ epoch: 2, takeovers: 1 });
    expect((await sync()).held).toEqual([]);
    await commit(second, 1, { isProgress: false });
    await lapse('you');
    const [third] = await claim();
    expect(third.takeovers).toBe(2);
    await commit(third, 1, { entries: [entry(0)], ...park(0) });
    expect(await claim()).toMatchObject([{ takeovers: 0, length: 1 }]);
  });

  rule('a child whose id is taken becomes a conflict for its parent', async ({ held, commit, mail, get }) => {
    await held('taken');
    await commit(await held(), 1, {
      creates: ['taken', 'free'].map((id) => newRun(id, { parent: 'a' })),
      ...park(null),
    });
    expect(await mail('a')).toMatchObject([{ kind: 'conflict', type: 'taken', payload: null }]);
    expect([(await get('taken')).parent, (await get('free')).parent]).toEqual([null, 'a']);
    expect((await get('a')).wakeAt).not.toBe(null);
  });

  for (const state of ['completed', 'faulted', 'cancelled']) {
    rule(`a ${state} run is settled, and takes no mail`, async ({ held, commit, call, get, claim, mail }) => {
      const run = await held();
      expect(await call('settled', ['a'])).toEqual([]);
      await commit(run, 1, finish(state));
      for (const kind of ['message', 'cancel', 'completed'])
        expect(await call('send', post('a', { kind }))).toBe(state);
      expect(await get('a')).toMatchObject({ state, outcome: 'end', endedAt: expect.any(Number), wakeAt: null });
      expect([await call('settled', ['a']), await claim(), await mail('a')]).toEqual([['a'], [], []]);
    });
  }

  rule('only a faulted run takes a retry, and only one', async ({ held, commit, call, get, claim }) => {
    for (const state of ['completed', 'cancelled', 'faulted']) await commit(await held(state), 1, finish(state));
    const retry = (id) => call('send', post(id, { kind: 'retry' }));
    for (const state of ['completed', 'cancelled', 'faulted']) expect(await retry(state)).toBe(state);
    expect(await retry('faulted')).toBe('running');
    expect(await get('faulted')).toMatchObject({ state: 'running', outcome: null, endedAt: null });
    expect(await claim()).toMatchObject([{ id: 'faulted', mail: 1 }]);
    expect(await call('mail', { id: 'faulted', after: 0 })).toMatchObject([{ kind: 'retry' }]);
  });

  rule(
    'a long history and a long inbox come in pages, each of at least one',
    async ({ held, commit, call, history, mail }) => {
      const texts = [2 ** 21, 2 ** 19, 2 ** 19, 1].map((length) => 'x'.repeat(length));
      await commit(await held(), 1, { entries: texts.map((value, seq) => entry(seq, { value })) });
      for (const payload of texts) await call('send', post('a', { payload }));
      for (const read of [history, mail])
        expect([await read('a', 0), await read('a', 1), await read('a', 3)].map(({ length }) => length)).toEqual([
          1, 2, 1,
        ]);
    },
  );

  rule(
    'a kill ends a run and its descendants under their owner, and tells the parent',
    async ({ held, commit, claim, call, get, mail }) => {
      const child = (id, parent) => ({ creates: [newRun(id, { parent })] });
      await commit(await held('top'), 1, child('a', 'top'));
      const [a] = await claim();
      await commit(a, 1, child('below', 'a'));
      const kill = (id) => call('kill', { id, outcome: 'why' });
      expect([await kill('a'), await kill('a'), await kill('none')]).toEqual(['running', 'cancelled', null]);
      for (const id of ['a', 'below'])
        expect(await get(id)).toMatchObject({ state: 'cancelled', outcome: 'why', wakeAt: null });
      expect([await commit(a, 2), await claim(), (await get('top')).state]).toEqual([false, [], 'running']);
      expect(await mail('top')).toMatchObject([{ kind: 'cancelled', type: 'a', payload: 'why' }]);
    },
  );

  rule('a run keeps its trace, also when it begins again', async ({ held, commit, claim }) => {
    expect(await held('plain')).toMatchObject({ trace: null });
    const run = await held('traced', { trace: 'its trace' });
    expect(run.trace).toBe('its trace');
    await commit(run, 1, { release: { kind: 'renew', input: 'in 2', seed: 's 2' } });
    expect(await claim()).toMatchObject([{ id: 'traced', trace: 'its trace' }]);
  });

  rule('a run that begins again loses its history and keeps its inbox', async ({ held, commit, call, claim }) => {
    const run = await held();
    await call('send', post('a'));
    await commit(run, 1, { entries: [entry(0)] });
    await commit(run, 2, { release: { kind: 'renew', input: 'in 2', seed: 's 2' } });
    const again = { input: 'in 2', seed: 's 2', length: 0, mail: 1 };
    expect(await claim()).toMatchObject([again]);
    expect(await call('mail', { id: 'a', after: 0 })).toMatchObject([{ number: 1 }]);
  });

  rule('a problem lasts until its workflow is unblocked, or a claim', async ({ held, commit, call, get, claim }) => {
    await commit(await held('asleep'), 1, park(null));
    await commit(await held(), 1, park(null, { problem: 'why' }));
    await call('unblock', [keyOf('w', 2)]);
    expect([(await get('a')).problem, await call('settled', ['a', 'asleep'])]).toEqual(['why', ['a']]);
    await call('unblock', [keyOf('w', 1)]);
    expect((await get('a')).problem).toBe(null);
    const claims = await claim();
    expect(ids(claims)).toEqual(['a']);
    await commit(claims[0], 1, park(0, { problem: 'again' }));
    await claim();
    expect((await get('a')).problem).toBe(null);
  });

  rule('a list is filtered, newest first, and its pages miss nothing', async ({ apply, call, claim }) => {
    const more = (n) => ({ workflow: n % 2 ? 'w' : 'v', parent: n % 3 ? null : 'p' });
    await apply([1, 2, 3, 4, 5, 6].map((n) => ['create', newRun(`r${n}`, more(n))]));
    await claim();
    const list = (filter) => call('list', { limit: 100, ...filter });
    const page = await list({ limit: 4 });
    expect(ids([...page, ...(await list({ after: page[3] }))])).toEqual(['r6', 'r5', 'r4', 'r3', 'r2', 'r1']);
    expect(ids(await list({ workflow: 'v', state: undefined }))).toEqual(['r6', 'r4', 'r2']);
    expect(ids(await list({ state: 'running', after: page[1] }))).toEqual(['r3', 'r1']);
    expect(ids(await list({ parent: 'p', state: 'pending' }))).toEqual(['r6']);
  });

  rule(
    'pruning takes only runs that ended long enough ago, and all of them',
    async ({ history, held, commit, call }) => {
      await held('live');
      for (const id of ['a', 'b', 'c'])
        await commit(await held(id), 1, { entries: [entry(0)], sends: [post(id)], ...finish() });
      const prune = (age) => call('prune', { age, limit: 2 });
      expect([await prune(HOUR), await prune(0), await prune(0), await prune(0)]).toEqual([0, 2, 1, 0]);
      expect(ids(await call('list', { limit: 9 }))).toEqual(['live']);
      expect(await held('a')).toMatchObject({ length: 0, mail: 0 });
      expect([await history('a'), await call('mail', { id: 'a', after: 0 })]).toEqual([[], []]);
    },
  );

  rule('an owner of a pruned run commits nothing to a new one with its id', async ({ history, held, commit, call }) => {
    const old = await held();
    await commit(old, 1, finish());
    await call('prune', { age: 0, limit: 1 });
    const young = await held('a', { seed: 'young' });
    expect(await commit(old, 1, { seed: old.seed, entries: [entry(0)] })).toBe(false);
    expect(await history('a')).toEqual([]);
    const renewal = { seed: 'young', release: { kind: 'renew', input: 'in', seed: 'renewed' } };
    expect([await commit(young, 1, renewal), await commit(young, 1, renewal)]).toEqual([true, true]);
    expect(await commit(old, 1, { seed: old.seed })).toBe(false);
  });

  rule('commits in one transaction each get their own answer', async ({ history, held, apply }) => {
    for (const id of ['a', 'b']) await held(id);
    const commit = (id, epoch, serial) => [
      'commit',
      { id, epoch, serial, entries: [entry(serial - 1)], isProgress: true },
    ];
    const calls = [
      commit('a', 1, 1),
      commit('b', 2, 1),
      commit('a', 1, 1),
      commit('a', 1, 2),
      ['history', { id: 'b', from: 0 }],
    ];
    expect(await apply([...calls, commit('b', 1, 1)])).toEqual([true, false, true, true, [], true]);
    expect([await history('a'), await history('b')]).toEqual([[entry(0), entry(1)], [entry(0)]]);
  });

  rule('a schedule begins now, and takes each tick once', async ({ call, now }) => {
    const before = await now();
    const first = await call('cursor', 's');
    expect(first).toBeGreaterThanOrEqual(before);
    const tick = (at, id) => call('tick', { name: 's', at: first + at, run: newRun(id) });
    expect([await tick(0, 'a'), await tick(9, 'b'), await tick(9, 'c'), await tick(8, 'd')]).toEqual([
      false,
      true,
      false,
      false,
    ]);
    expect([await call('cursor', 's'), ids(await call('list', { limit: 9 }))]).toEqual([first + 9, ['b']]);
  });

  rule('any Unicode is kept exactly, wherever there is text', async ({ history, call, claim, commit, get, mail }) => {
    const runOf = (text) => newRun(text, { workflow: text, input: text, seed: text, parent: text });
    for (const text of AWKWARD) expect(await call('create', runOf(text))).toBe(null);
    for (const text of AWKWARD) {
      const workflows = [keyOf(text, 1)];
      const claims = await claim('me', { workflows });
      expect(claims).toMatchObject([runOf(text)]);
      const [entries, sends] = [[entry(0, { name: text, value: text })], [post(text, { type: text, payload: text })]];
      await commit(claims[0], 1, { entries, sends, snapshot: text, ...park(null, { problem: text }) });
      expect(await get(text)).toMatchObject({ id: text, snapshot: text, problem: text });
      expect([await history(text), await mail(text)]).toMatchObject([entries, [{ type: text, payload: text }]]);
      expect(ids(await call('list', { workflow: text, parent: text, limit: 9 }))).toEqual([text]);
      await call('unblock', workflows);
      expect(await call('settled', [text])).toEqual([]);
      expect(await call('tick', { name: text, at: 2 ** 50, run: runOf(text) })).toBe(true);
    }
  });

  if (!hasLeases) return;

  rule('the end of a lease is next for others, and renewal moves it', async ({ held, call, sync, now }) => {
    const before = await now();
    await held();
    expect((await sync('you')).next).toBeGreaterThanOrEqual(before + HOUR);
    await call('renew', { owner: 'you', lease: 3 * HOUR });
    expect((await sync('you')).next).toBeLessThan(before + 2 * HOUR);
    await call('renew', { owner: 'me', lease: 3 * HOUR });
    expect((await sync('you')).next).toBeGreaterThanOrEqual(before + 3 * HOUR);
  });

  rule('a lapsed lease that nobody has taken is still good', async ({ held, lapse, sync, commit }) => {
    const run = await held();
    await lapse('me');
    expect(await sync()).toMatchObject({ claims: [], held: [['a', 1, 0]] });
    expect(await commit(run, 1)).toBe(true);
  });

  rule('a sync of large runs is cut short, and says that more is due', async ({ call, sync }) => {
    for (const id of ['a', 'b', 'c']) await call('create', newRun(id, { input: 'x'.repeat(9 * 2 ** 20) }));
    const { claims, next, now } = await sync();
    expect([claims.length, next]).toEqual([2, now]);
    expect((await sync()).claims.length).toBe(1);
  });

  rule('a transaction that fails leaves nothing', async ({ history, held, apply, call }) => {
    const { id, epoch } = await held();
    const twice = { id, epoch, serial: 1, entries: [entry(0), entry(0)], isProgress: true };
    await expect(async () =>
      apply([
        ['create', newRun('b')],
        ['commit', twice],
      ]),
    ).rejects.toMatchObject({ code: 'ERR_STORE' });
    expect([await call('get', ['b']), await history('a')]).toEqual([[], []]);
  });
}
