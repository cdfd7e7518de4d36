import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ACTOR_MARK, actorIdOf, isActor, rangeOf, workflowOf } from '../../actors/durable/store/actor-store.ts';
import { keyOf, perform } from '../../actors/durable/store/store.ts';
import { Place } from '../../actors/durable/store/tables.ts';
import { usePostgres } from '../support/postgres.ts';
import { PROPERTY_TIMEOUT, runs } from '../support/runs.ts';
import { emptyMemory, emptySqlite, usePostgresStore } from '../support/stores.ts';
import { entry, newRun } from './store-contract.ts';

const postgresStore = usePostgresStore(usePostgres());

const IDS = ['a', 'b', 'c', 'd', 'e'];
const KEYS = [keyOf('w', 1), keyOf('w', 2), keyOf('x', 1)];
const id = fc.constantFrom(...IDS);
const owner = fc.constantFrom('me', 'you');
const text = fc.constantFrom('', 'p', '"\\u0000', '👩‍👩‍👧');
const maybe = (value) => fc.option(value, { nil: undefined, freq: 2 });
/** One `per`, since when a gate with no runs forgets its starts is up to the store. */
const limit = fc.constantFrom(
  { concurrency: 1, count: null, per: null },
  { concurrency: 1, count: null, per: null },
  { concurrency: 2, count: null, per: null },
  { concurrency: null, count: 1, per: 8 },
  { concurrency: 1, count: 2, per: 8 },
);
const application = { key: fc.constantFrom('', '', '', '"\\u0000'), limit };
const tags = fc.dictionary(fc.constantFrom('t', '"\\u0000'), fc.constantFrom('', 'p'), { noNullPrototype: true });
const identity = { id, workflow: fc.constantFrom('w', 'w', 'x'), version: fc.constantFrom(1, 1, 1, 2), input: text };
const terms = {
  ...identity,
  priority: fc.constantFrom(0, 0, 1, 2.5, -1),
  timeout: maybe(fc.nat(9)),
  tags: maybe(tags),
};
const run = fc
  .oneof(
    fc.record(identity),
    fc.record({ ...terms, delay: fc.constantFrom(0, 0, 4) }),
    fc.record({ ...terms, application: fc.record(application) }),
  )
  .map(({ id, ...more }) => newRun(id, more));
const post = fc.record({
  to: id,
  kind: fc.constantFrom('message', 'message', 'cancel', 'retry', 'retry', 'completed'),
  type: text,
  payload: fc.option(text),
});
const question = { id, key: fc.constantFrom('k', 'k', '"\\u0000') };
const delivery = fc.record({
  to: id,
  kind: fc.constantFrom('message', 'ask'),
  type: text,
  payload: text,
  key: question.key,
  digest: fc.constantFrom('d', 'd', 'e'),
});
const queue = fc.record({ kind: fc.constant('queue'), ...application, seen: fc.nat(1), refusal: fc.option(text) });
const release = fc.oneof(
  fc.record({ kind: fc.constant('park'), until: fc.option(fc.nat(40)), seen: fc.nat(3), problem: maybe(text) }),
  fc.record({ kind: fc.constant('finish'), state: fc.constantFrom('completed', 'faulted', 'faulted'), outcome: text }),
  fc.record({ kind: fc.constant('renew'), input: text, seed: fc.constantFrom('s', 't') }),
);
const plainCommit = {
  claim: fc.constantFrom(0, 0, 0, 1, 2, 3),
  serial: fc.constantFrom('next', 'next', 'next', 'next', 'same', 'older', 'orphan'),
  entries: fc.nat(2),
  isProgress: fc.boolean(),
};
const commit = fc.oneof(
  fc.record(plainCommit),
  fc.record({
    ...plainCommit,
    consumed: maybe(fc.uniqueArray(fc.nat(4), { maxLength: 2 })),
    restores: fc.boolean(),
    snapshot: fc.option(text, { nil: undefined, freq: 2 }),
    creates: maybe(fc.array(run, { maxLength: 2 })),
    sends: maybe(fc.array(post, { maxLength: 2 })),
    replies: maybe(fc.array(fc.record({ message: fc.constantFrom(1, 1, 2), threw: fc.boolean(), value: text }))),
    progress: maybe(fc.array(text, { maxLength: 2 })),
    release: maybe(release),
  }),
  fc.record({ ...plainCommit, release: queue }),
);
const lease = fc.constantFrom(5, 5, 1_000);
const sync = fc.record({
  owner,
  lease,
  workflows: fc.oneof(fc.constant(KEYS), fc.subarray(KEYS)),
  children: fc.subarray(KEYS),
  limited: maybe(fc.oneof(fc.constant(KEYS), fc.subarray(KEYS))),
  build: maybe(fc.constantFrom('old', 'new')),
  limit: fc.constantFrom(0, 1, 100, 100),
});
const filter = fc.record({
  workflow: maybe(fc.constantFrom('w', 'x')),
  state: fc.option(fc.constantFrom('pending', 'running', 'faulted'), { nil: undefined, freq: 2 }),
  tags: maybe(tags),
  after: maybe(fc.record({ id, createdAt: fc.nat(30) })),
  limit: fc.constantFrom(1, 100),
});
const of = (name, argument, weight = 1) => ({ weight, arbitrary: fc.tuple(fc.constant(name), argument) });
const call = fc.oneof(
  of('create', run, 4),
  of('send', post, 4),
  of('sync', sync, 6),
  of('commit', commit, 14),
  of('deliver', delivery, 3),
  of('answers', fc.array(fc.record(question), { maxLength: 3 })),
  of('progress', fc.record({ id, from: fc.nat(2) })),
  of('details', id),
  of('declare', fc.array(fc.record({ workflow: identity.workflow, limit: fc.option(limit) }), { maxLength: 2 })),
  of('backlogs', fc.nat(2)),
  of('kill', fc.record({ id, outcome: text })),
  of('block', fc.record({ id, epoch: fc.nat(2), problem: text, until: fc.nat(40) })),
  of('history', fc.record({ id, from: fc.nat(2) })),
  of('renew', fc.record({ owner, lease })),
  of('mail', fc.record({ id, after: fc.nat(2) })),
  of('settled', fc.subarray(IDS)),
  of('list', filter),
  of('prune', fc.record({ age: fc.nat(3), limit: fc.constant(100) })),
  of('unblock', fc.subarray(KEYS)),
  of('cursor', text),
  of('tick', fc.record({ name: text, at: fc.nat(60), run })),
);

const [CART, SEAT] = ['cart', 'cart 2'].map(workflowOf);
const ACTORS = [
  { workflow: CART, to: actorIdOf('cart', '\uffff') },
  { workflow: CART, to: actorIdOf('cart', '👩"\\u0000') },
  { workflow: SEAT, to: actorIdOf('cart 2', 'a') },
];
const ACTOR_IDS = ACTORS.map(({ to }) => to);
const actorId = fc.constantFrom(...ACTOR_IDS);
const keep = fc.constantFrom(3, 10, 1_000);
const receipt = fc.record({ key: question.key, digest: fc.constantFrom('d', 'd', 'e', undefined), keep });
const letter = { type: text, payload: text, most: maybe(fc.constantFrom(1, 3)) };
const actorPost = fc
  .tuple(
    fc.constantFrom(...ACTORS),
    fc.oneof(
      fc.record({ ...letter, kind: fc.constant('message'), receipt: maybe(receipt), delay: maybe(fc.nat(6)) }),
      fc.record({ ...letter, kind: fc.constant('ask'), receipt, caller: maybe(fc.record({ to: id, type: text })) }),
    ),
  )
  .map(([address, rest]) => ({ ...address, ...rest }));
const actorCommit = fc.record({
  ...plainCommit,
  /** How many messages it has handled. */
  handles: fc.constantFrom(0, 1, 100, 100),
  keep,
  snapshot: fc.constantFrom(undefined, null, null, 'p'),
  actorVersion: fc.constantFrom(undefined, undefined, undefined, 2),
  failures: maybe(fc.array(fc.record({ type: text, payload: text, error: text }), { maxLength: 2 })),
  posts: maybe(fc.array(actorPost, { maxLength: 2 })),
  creates: maybe(fc.array(run, { maxLength: 1 })),
  sends: maybe(fc.array(post, { maxLength: 1 })),
  release: maybe(fc.record({ kind: fc.constant('park'), until: fc.option(fc.nat(40)), seen: fc.constantFrom(0, 100) })),
});
const version = fc.constantFrom(1, 2, 2);
const actorSync = fc.record({
  owner,
  lease,
  workflows: fc.constantFrom([keyOf(CART, 1)], [keyOf(CART, 1), keyOf(SEAT, 1)]),
  children: fc.constant([]),
  actors: fc.record({ [CART]: version, [SEAT]: version }, { noNullPrototype: true }),
  limit: fc.constantFrom(0, 100, 100),
});
const EVERY_ACTOR = { after: ACTOR_MARK, before: '\u0003', limit: 100 };
const range = fc.record({
  after: fc.constantFrom(rangeOf('cart')[0], ...ACTOR_IDS),
  before: fc.constantFrom(rangeOf('cart')[1], EVERY_ACTOR.before),
  limit: fc.constantFrom(1, 100),
});
const letters = fc.record({
  workflow: maybe(fc.constantFrom(CART, SEAT)),
  to: maybe(actorId),
  after: fc.nat(2),
  limit: fc.constantFrom(1, 100),
});
const actorCall = fc.oneof(
  of('post', actorPost, 8),
  of('sync', actorSync, 6),
  of('commit', actorCommit, 12),
  of('settleLetter', fc.record({ number: fc.nat(4), posts: fc.boolean() }), 2),
  of('actors', range),
  of('waiting', actorId),
  of('deadLetters', letters),
  of('answers', fc.array(fc.record({ ...question, id: actorId }), { maxLength: 3 })),
  of('get', fc.constant(ACTOR_IDS)),
  of('renew', fc.record({ owner, lease })),
  of('create', run),
  of('list', filter),
  of('prune', fc.constant({ age: 0, limit: 100 })),
);

const batchOf = (call, maxLength) => fc.array(call, { minLength: 1, maxLength, size: 'max' });
/** Some batches are long, and have only the calls that PostgreSQL gathers into sets, out of their order. */
const plansOf = (call) => {
  const write = call.filter(([name]) => ['commit', 'create', 'post'].includes(name));
  const calls = fc.oneof({ weight: 4, arbitrary: batchOf(call, 4) }, { weight: 1, arbitrary: batchOf(write, 12) });
  return fc.array(fc.record({ pause: fc.nat(3), calls }), { minLength: 5, maxLength: 30, size: 'max' });
};
const LAST_LOOK = [
  ['get', [...IDS, ...ACTOR_IDS]],
  ['list', { limit: 100 }],
  ['actors', EVERY_ACTOR],
  ['deadLetters', { after: 0, limit: 100 }],
  ['backlogs', 100],
  ['answers', [...IDS, ...ACTOR_IDS].map((id) => ({ id, key: 'k' }))],
  ...IDS.map((id) => ['details', id]),
  ...IDS.map((id) => ['progress', { id, from: 0 }]),
  ...[...IDS, ...ACTOR_IDS].map((id) => ['history', { id, from: 0 }]),
  ...[...IDS, ...ACTOR_IDS].map((id) => ['mail', { id, after: 0 }]),
];

/** Turns a plan into calls that a store could get, from owners that may be stale or repeat themselves. */
class Caller {
  claims = [];
  /** Numbers the messages that commits put back, apart from any that was sent. */
  restored = 0;
  /** Numbers the keys that have no digest, which must be new. */
  keys = 0;

  constructor(readonly store) {}

  /** Makes the call on the first store. Gives nothing if it has no meaning now. */
  make([name, planned]) {
    const argument = ['commit', 'sync', 'post'].includes(name) ? this[name](planned) : planned;
    if (argument === undefined) return [];
    // An engine sets aside only a run that it has parked.
    if (name === 'block' && [Place.Waiting, Place.Ranked].includes(this.store.tables.find(argument.id)?.place))
      return [];
    const answer = structuredClone(perform(this.store, [name, argument]));
    if (name === 'sync') this.claims.unshift(...answer.claims.map((claim) => ({ ...claim, commits: [] })));
    return [{ call: [name, argument], answer, isLate: planned.serial === 'older' }];
  }

  /** Which of two runs that are due at one instant a limit leaves out is up to the store. */
  sync(request) {
    const times = IDS.flatMap((id) => this.store.tables.find(id)?.availableAt ?? []);
    return new Set(times).size < times.length && request.limit === 1 ? { ...request, limit: 100 } : request;
  }

  post(post) {
    const isNew = post.receipt && post.receipt.digest === undefined;
    return isNew ? { ...post, receipt: { ...post.receipt, key: `new ${this.keys++}` } } : post;
  }

  /** An actor takes its mail in order, and answers each ask. */
  handle(id, count, keep) {
    const mail = this.store.mail({ id, after: 0 }).slice(0, count);
    const asks = mail.filter(({ kind }) => kind === 'ask');
    const replies = asks.map(({ number, payload }) => ({
      message: number,
      threw: payload === 'p',
      value: payload,
      keep,
    }));
    return { through: mail.at(-1)?.number, replies };
  }

  commit({ claim: index, serial: which, entries: count, restores, release, creates, posts, handles, keep, ...rest }) {
    const claim = this.claims[index];
    // An engine applies for a place only when it is asked to.
    if (!claim || (release?.kind === 'queue' && !claim.needsPlace)) return undefined;
    const { id, epoch, seed } = claim;
    const serial = claim.commits.length + 1;
    if (which === 'same' || which === 'older') return claim.commits.at(which === 'same' ? -1 : -2);
    const length = this.store.history({ id, from: 0 }).length;
    if (which === 'orphan') {
      const park = { kind: 'park', until: 0, seen: 0, problem: null };
      return { id, epoch, serial: -1, entries: [], isProgress: false, release: park };
    }
    const made = JSON.parse(
      JSON.stringify({
        ...{ id, epoch, seed, serial, ...rest },
        entries: Array.from({ length: count }, (_, n) => entry(length + n, { fingerprint: n ? 'f' : null })),
        restored: restores
          ? [{ number: 100 + this.restored++, at: 1, kind: 'message', type: 't', payload: null }]
          : undefined,
        creates: creates?.map((child) => ({ ...child, parent: isActor(id) ? null : id })),
        posts: posts?.map((post) => this.post(post)),
        ...(handles && this.handle(id, handles, keep)),
        release: release?.kind === 'park' ? { ...release, problem: release.problem ?? null } : release,
      }),
    );
    claim.commits.push(made);
    return made;
  }
}

/** The order of `held`, and of claims that were due at one instant, is up to the store. */
const comparable = (answer) =>
  answer?.claims
    ? { ...answer, claims: answer.claims.toSorted((a, b) => (a.id < b.id ? -1 : 1)), held: answer.held.toSorted() }
    : answer;

const batching = (store) => ({ apply: (calls) => calls.map((call) => perform(store, call)) });
const OTHERS = {
  SQLite: async () => (now) => batching(emptySqlite(now)),
  PostgreSQL: postgresStore,
};

/** Compares the store with memory on plans of such calls, and shows `see` each call with its answer. */
async function compare(name, call, numRuns, see) {
  const empty = await OTHERS[name]();
  const agree = async (plan) => {
    let time = 0;
    const caller = new Caller(emptyMemory(() => time));
    const other = empty(() => time);
    for (const { pause, calls } of [...plan, { pause: 0, calls: LAST_LOOK }]) {
      time += pause;
      const made = calls.flatMap((call) => caller.make(call));
      const answers = await other.apply(made.map(({ call }) => call));
      // Nobody waits for the answer to a commit that later ones have overtaken.
      const heard = (list) => list.filter((_, index) => !made[index]?.isLate).map(comparable);
      expect(heard(answers)).toEqual(heard(made.map(({ answer }) => answer)));
      for (const { call, answer } of made) see(call, answer);
    }
  };
  await fc.assert(fc.asyncProperty(plansOf(call), agree), { seed: 1, numRuns });
}

test.for(Object.keys(OTHERS))(
  '%s gives the same answer as memory to every call, in any sequence',
  { timeout: PROPERTY_TIMEOUT },
  async (name) => {
    const met = new Set();
    await compare(name, call, runs(300), (call, answer) => {
      if (call[0] === 'commit') met.add(`${call[1].release?.kind ?? 'commit'} ${answer}`);
      if (call[0] === 'send' && call[1].kind === 'retry' && answer === 'faulted') met.add('retry');
      if (call[0] === 'kill' && answer === 'running') met.add('kill');
      if (call[0] === 'prune' && answer > 0) met.add('prune');
      if (answer?.claims?.some(({ takeovers }) => takeovers > 0)) met.add('takeover');
      if (answer?.claims?.some(({ isFresh }) => !isFresh)) met.add('not fresh');
      if (answer?.claims?.some(({ deadline }) => deadline !== null)) met.add('deadline');
      if (call[0] === 'deliver') met.add(answer.status);
      if (call[0] === 'answers' && answer.some(({ value }) => value !== null)) met.add('answer');
      if (call[0] === 'details' && answer.progress !== null) met.add('progress');
      if (call[0] === 'list' && Object.keys(call[1].tags ?? {}).length > 0 && answer.length > 0) met.add('tags');
      if (call[0] === 'backlogs' && answer.some(({ running, waiting }) => running && waiting)) met.add('backlog');
    });
    const commits = ['commit', 'park', 'finish', 'renew', 'queue'].flatMap((kind) => [`${kind} true`, `${kind} false`]);
    const deliveries = ['stored', 'repeated', 'mismatch', 'refused'];
    const others = [
      'retry',
      'kill',
      'prune',
      'takeover',
      'not fresh',
      'deadline',
      'answer',
      'progress',
      'tags',
      'backlog',
    ];
    expect([...met].sort()).toEqual([...commits, ...deliveries, ...others].sort());
  },
);

test.for(Object.keys(OTHERS))(
  '%s gives the same answer as memory to every call for actors, and neither takes an actor for a run',
  { timeout: PROPERTY_TIMEOUT },
  async (name) => {
    const met = new Set();
    await compare(name, actorCall, runs(100), ([name, argument], answer) => {
      if (name === 'list') expect(answer.filter(({ id }) => isActor(id))).toEqual([]);
      if (name === 'backlogs') expect(answer.filter(({ workflow }) => isActor(workflow))).toEqual([]);
      if (name === 'post') met.add(answer.status);
      if (name === 'post' && answer.status === 'stored' && answer.message === null) met.add('delayed');
      if (name === 'commit' || name === 'settleLetter') met.add(`${name} ${answer}`);
      if ((name === 'actors' || name === 'deadLetters') && answer.length > 1) met.add(name);
      if (name === 'answers' && answer.some(({ value }) => value !== null)) met.add('answer');
      if (name === 'mail' && !isActor(argument.id) && answer.some(({ kind }) => kind === 'faulted')) met.add('caller');
      if (answer?.claims?.some(({ takeovers }) => takeovers > 0)) met.add('takeover');
    });
    const verdicts = ['commit', 'settleLetter'].flatMap((name) => [`${name} true`, `${name} false`]);
    const posts = ['stored', 'repeated', 'mismatch', 'full', 'delayed'];
    const others = ['actors', 'deadLetters', 'answer', 'caller', 'takeover'];
    expect([...met].sort()).toEqual([...verdicts, ...posts, ...others].sort());
  },
);
