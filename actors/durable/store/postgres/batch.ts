import { type Call, type Commit, isRead, NEWS } from '../store.js';

/** A call as the server takes it. Neighbouring commits that only add entries are one, which costs it far less. */
type Group = Call | ['entries', Commit[]];

const hasOutput = ({ creates, sends, posts, replies, progress, release }: Commit): boolean =>
  !!(release || creates?.length || sends?.length || posts?.length || replies?.length || progress?.length);

const addsOnlyEntries = (commit: Commit): boolean =>
  !(commit.consumed?.length || commit.restored?.length || hasOutput(commit)) &&
  commit.snapshot === undefined &&
  (commit.through ?? commit.actorVersion ?? commit.failures) === undefined;

export function groupsOf(calls: readonly Call[]): Group[] {
  const groups: Group[] = [];
  // One statement changes a row once, so a run's second commit begins a group of its own.
  let ids = new Set<string>();
  for (const call of calls) {
    const last = groups.at(-1);
    if (call[0] !== 'commit' || !addsOnlyEntries(call[1])) groups.push(call);
    else if (last?.[0] === 'entries' && !ids.has(call[1].id)) {
      last[1].push(call[1]);
      ids.add(call[1].id);
    } else {
      groups.push(['entries', [call[1]]]);
      ids = new Set([call[1].id]);
    }
  }
  return groups;
}

/** One result for each call again. */
export const ungroup = (groups: readonly Group[], results: unknown[]): unknown[] =>
  results.flatMap((result, index) => (groups[index]?.[0] === 'entries' ? result : [result]));

/** The runs that a call may wait for. An insert does too, if it meets a row that another node is changing. */
export function locksOf([name, argument]: Call): string[] {
  if (name === 'send' || name === 'deliver' || name === 'post') return [argument.to];
  if (name === 'create' || name === 'kill' || name === 'block') return [argument.id];
  if (name !== 'commit') return [];
  const { id, sends = [], posts = [], creates = [] } = argument;
  return [id, ...[...sends, ...posts].map(({ to }) => to), ...creates.map((child) => child.id)];
}

/** Whether other nodes should look at once after this call. */
export function isNews([name, argument]: Call): boolean {
  if (name === 'commit') return hasOutput(argument);
  return NEWS.has(name);
}

/** Whether the call may come to a gate, if the store has any. Its caller need not know of them. */
export const mayMeetGates = (call: Call): boolean => isNews(call) || (call[0] === 'sync' && !isRead(call));
