// The calls that the server makes many of in one go: how each kind is written into sheets, and its answer read.

import type { ActorPost, Posted } from '../actor-store.js';
import type { Commit, NewRun } from '../store.js';
import { Sheet, type Sheets } from './sheet.js';

export const NEW_RUNS = new Sheet('runs', {
  id: 'text',
  workflow: 'text',
  version: 'bigint',
  input: 'text',
  seed: 'text',
  parent: 'text',
  trace: 'text',
  delay: 'float8',
  timeout: 'float8',
});

export const COMMITS = new Sheet('commits', {
  id: 'text',
  epoch: 'bigint',
  seed: 'text',
  serial: 'bigint',
  isProgress: 'boolean',
  actorVersion: 'bigint',
  /** Only a commit of nothing but entries has these, which are its first entry's. */
  seq: 'bigint',
  at: 'float8',
  /** Only a renewal has this. */
  nextSeed: 'text',
  /** Only a park has this. */
  seen: 'bigint',
  until: 'float8',
  problem: 'text',
  /** Only a finish has this. */
  state: 'text',
});

// In these, `commit` is the ordinal of the commit that the row is part of.
export const ENTRIES = new Sheet('entries', {
  commit: 'int',
  seq: 'bigint',
  kind: 'text',
  key: 'bigint',
  name: 'text',
  state: 'text',
  detail: 'float8',
  since: 'float8',
  at: 'float8',
  value: 'text',
  fingerprint: 'text',
});
export const HANDLED = new Sheet('handled', { commit: 'int', first: 'bigint', last: 'bigint' });
export const SNAPSHOTS = new Sheet('snapshots', { commit: 'int', value: 'text' });
export const OUTCOMES = new Sheet('outcomes', { commit: 'int', value: 'text' });
export const REPLIES = new Sheet('replies', {
  commit: 'int',
  message: 'bigint',
  threw: 'boolean',
  value: 'text',
  keep: 'float8',
});

/** Each actor that is posted to, with the type of its first post and how many it is sent. */
export const TARGETS = new Sheet('targets', { to: 'text', workflow: 'text', type: 'text', count: 'int' });
/** `turn` counts the posts of one target, from 1. */
export const POSTS = new Sheet('posts', {
  target: 'int',
  turn: 'int',
  kind: 'text',
  type: 'text',
  payload: 'text',
  key: 'text',
  keep: 'float8',
});

/** Some calls as the argument of one function, and their results out of its answer. */
export interface CallSet {
  readonly sheets: Sheets;
  read(answer: never): unknown[];
}

export function createAll(runs: readonly NewRun[]): CallSet {
  const sheets: Sheets = {};
  NEW_RUNS.write(sheets, runs);
  return { sheets, read: (taken: Record<number, string> | null) => runs.map((_, index) => taken?.[index + 1] ?? null) };
}

/** The parts of a commit that are made row by row, if it has any. They come before its release, which is then one of them. */
function restOf({ id, restored, progress, failures, creates, sends, posts, release }: Commit): Partial<Commit> | null {
  const isRare =
    [restored, progress, failures, creates, sends, posts].some((list) => list?.length) ||
    release?.kind === 'queue' ||
    release?.kind === 'renew';
  return isRare ? ({ id, restored, progress, failures, creates, sends, posts, release } as Partial<Commit>) : null;
}

const addsOnlyEntries = ({ consumed, through, snapshot, replies, actorVersion, release }: Commit): boolean =>
  !(consumed?.length || replies?.length || release) &&
  snapshot === undefined &&
  (through ?? actorVersion) === undefined;

/** With a `rest`, its release is part of that. */
function headOf(commit: Commit, hasRest: boolean): object {
  const { id, epoch, seed, serial, isProgress, actorVersion, entries, release } = commit;
  const first = !hasRest && addsOnlyEntries(commit) ? entries[0] : undefined;
  const nextSeed = release?.kind === 'renew' ? release.seed : null;
  const head = { id, epoch, seed, serial, isProgress, actorVersion, seq: first?.seq, at: first?.at, nextSeed };
  return release && !hasRest ? { ...head, ...release } : head;
}

export function commitAll(commits: readonly Commit[]): CallSet {
  const [heads, entries, handled, snapshots, outcomes, replies]: Rows = [[], [], [], [], [], []];
  const sheets: Sheets = {};
  let rests: Record<number, object> | undefined;
  for (const call of commits) {
    const rest = restOf(call);
    const commit = heads.push(headOf(call, rest !== null));
    if (rest) (rests ??= {})[commit] = rest;
    else if (call.release?.kind === 'finish') outcomes.push({ commit, value: call.release.outcome });
    for (const entry of call.entries) entries.push({ commit, ...entry });
    for (const number of call.consumed ?? []) handled.push({ commit, first: number, last: number });
    if (call.through !== undefined) handled.push({ commit, first: 0, last: call.through });
    if (call.snapshot !== undefined) snapshots.push({ commit, value: call.snapshot });
    const answered = new Set<number>();
    for (const reply of call.replies ?? []) {
      if (!answered.has(reply.message)) replies.push({ commit, ...reply });
      answered.add(reply.message);
    }
  }
  sheets.rests = rests;
  COMMITS.write(sheets, heads);
  ENTRIES.write(sheets, entries);
  HANDLED.write(sheets, handled);
  SNAPSHOTS.write(sheets, snapshots);
  OUTCOMES.write(sheets, outcomes);
  REPLIES.write(sheets, replies);
  return { sheets, read: (lost: number[]) => commits.map((_, index) => !lost.includes(index + 1)) };
}

type Rows = [object[], object[], object[], object[], object[], object[]];

/** For each target, the number of its last message before, and how many of its posts it had room for. */
interface PostedAll {
  readonly at: number;
  readonly lasts: number[];
  readonly taken: number[];
}

/** They must all have the same `most`. */
export function postAll(posts: readonly ActorPost[]): CallSet {
  const targets = new Map<string, Pick<ActorPost, 'to' | 'workflow' | 'type'> & { ordinal: number; count: number }>();
  const rows = posts.map(({ to, workflow, kind, type, payload, receipt }) => {
    const known = targets.get(to) ?? { to, workflow, type, ordinal: targets.size + 1, count: 0 };
    targets.set(to, known);
    return { target: known.ordinal, turn: ++known.count, kind, type, payload, key: receipt?.key, keep: receipt?.keep };
  });
  const sheets: Sheets = { most: posts[0]?.most };
  TARGETS.write(sheets, [...targets.values()]);
  POSTS.write(sheets, rows);
  const read = ({ at, lasts, taken }: PostedAll): Posted[] =>
    rows.map(({ target, turn }) =>
      turn <= (taken[target - 1] as number)
        ? { status: 'stored', message: (lasts[target - 1] as number) + turn, at }
        : { status: 'full', message: null, at },
    );
  return { sheets, read };
}
