import { type Call, mayEndOthers } from '../store.js';
import { locksOf } from './batch.js';
import { commitAll, createAll, postAll } from './sets.js';

/** Calls that the server makes as one, with their places in the batch. */
interface Group {
  readonly calls: Call[];
  readonly places: number[];
}

/** A batch as the server takes it, and the results of its calls out of the server's answers. */
export interface Grouped {
  readonly calls: [string, unknown][];
  resultsOf(answers: readonly unknown[]): unknown[];
}

const SETS = { commit: commitAll, create: createAll, post: postAll };

/** Stands for the order in which runs are made, as if each call that makes one changed a run with this id. */
const CREATION = '';

/** Calls of one kind may share a group. No call is moved past one that has no kind. */
function kindOf([name, argument]: Call): string | undefined {
  if (name === 'create') return argument.application || argument.tags || argument.priority ? undefined : name;
  if (name === 'post')
    return argument.delay || argument.caller || argument.receipt?.digest !== undefined
      ? undefined
      : `post ${argument.most}`;
  return name === 'commit' && !mayEndOthers(argument) ? name : undefined;
}

function touchedBy(call: Call): string[] {
  const ids = locksOf(call);
  if (call[0] === 'create' || (call[0] === 'commit' && call[1].creates?.length)) ids.push(CREATION);
  if (call[0] === 'commit') for (const { caller } of call[1].posts ?? []) if (caller) ids.push(caller.to);
  return ids;
}

/** A call joins the last group of its kind, unless that would put it before a call that touches the same run. */
function gather(calls: readonly Call[]): Group[] {
  const groups: Group[] = [];
  const lastOfKind = new Map<string | undefined, number>();
  const lastToTouch = new Map<string, number>();
  calls.forEach((call, place) => {
    const kind = kindOf(call);
    const ids = kind ? touchedBy(call) : [];
    let index = lastOfKind.get(kind) ?? -1;
    // One statement changes a row once, and before the parts of its group that are made row by row.
    const meetsOwnRun = call[0] !== 'post' && lastToTouch.get(ids[0] as string) === index;
    if (index < 0 || meetsOwnRun || ids.some((id) => (lastToTouch.get(id) ?? -1) > index))
      index = groups.push({ calls: [], places: [] }) - 1;
    groups[index]?.calls.push(call);
    groups[index]?.places.push(place);
    for (const id of ids) lastToTouch.set(id, index);
    if (kind) lastOfKind.set(kind, index);
    else lastOfKind.clear();
  });
  return groups;
}

/** Statements over sets cost the server far less than one for each row. The results are as if the calls were made in order. */
export function grouped(calls: readonly Call[]): Grouped {
  const parts = gather(calls).map(({ calls, places }) => {
    const first = calls[0] as Call;
    const name = first[0] as keyof typeof SETS;
    if (calls.length === 1 && name !== 'commit') return { call: first, places, read: (answer: unknown) => [answer] };
    const { sheets, read } = SETS[name](calls.map(([, argument]) => argument) as never[]);
    return { call: [`${name}All`, sheets] as [string, unknown], places, read };
  });
  return {
    calls: parts.map(({ call }) => call),
    // The server stops early only after a read, so the calls that it has answered are the first ones.
    resultsOf(answers) {
      const results: unknown[] = [];
      parts.slice(0, answers.length).forEach(({ places, read }, index) => {
        const own = read(answers[index] as never);
        for (const [turn, place] of places.entries()) results[place] = own[turn];
      });
      return results;
    },
  };
}
