import { markOf, type News } from '../news.js';
import { type Call, type Commit, hasStopped, mayEndOthers, NEWS } from '../store.js';
import { reveal } from './text.js';

/**
 * What a batch tells the other nodes. The server turns `runs` into the workflows and owners that they have by then.
 * With only `from`, it says that anything may have changed.
 */
export interface Notice {
  readonly from: string;
  readonly runs?: string[];
  readonly workflows?: string[];
  readonly marks?: number[];
}

const hasOutput = ({ creates, sends, posts, replies, progress, release }: Commit): boolean =>
  !!(release || creates?.length || sends?.length || posts?.length || replies?.length || progress?.length);

/** Whether other nodes should look at once after this call. */
export const isNews = ([name, argument]: Call): boolean => (name === 'commit' ? hasOutput(argument) : NEWS.has(name));

/** Null if the calls are no news. */
export function noticeOf(calls: readonly Call[], from: string): Notice | null {
  const [runs, workflows, marks] = [new Set<string>(), new Set<string>(), new Set<number>()];
  /** Gives false if there is no saying whom the call concerns. */
  const note = ([name, argument]: Call): boolean => {
    if (name === 'create') runs.add(argument.id);
    else if (name === 'deliver' || (name === 'send' && argument.kind !== 'cancel')) runs.add(argument.to);
    else if (name === 'post') {
      // A delayed post has no row yet. Whoever has the actor's code must set an alarm for it.
      if (argument.delay) workflows.add(argument.workflow);
      else runs.add(argument.to);
      if (argument.caller) runs.add(argument.caller.to);
    } else if (name === 'commit' && !mayEndOthers(argument)) {
      const { id, creates = [], sends = [], posts = [], replies, progress, release } = argument;
      if (hasStopped(release) || replies?.length || progress?.length) marks.add(markOf(id));
      if (release) runs.add(id);
      for (const child of creates) runs.add(child.id);
      for (const { to } of sends) runs.add(to);
      for (const post of posts) note(['post', post]);
    } else return false;
    return true;
  };
  const news = calls.filter(isNews);
  if (news.length === 0) return null;
  return news.every(note) ? { from, runs: [...runs], workflows: [...workflows], marks: [...marks] } : { from };
}

/** A sync may send a notice of its own, of the runs that it has locked and left. */
export const signed = (call: Call, from: string): Call =>
  call[0] === 'sync' ? ['sync', Object.assign({ from }, call[1])] : call;

/** Anybody may notify a channel, with any text. */
export function readNotice(payload = ''): { from?: unknown; news?: News } {
  try {
    const { from, workflows, children, owners, marks } = JSON.parse(reveal(payload));
    const news = { workflows, children, owners, marks };
    return Object.values(news).every(Array.isArray) ? { from, news } : { from };
  } catch {
    return {};
  }
}
