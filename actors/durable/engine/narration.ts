import { messageOf, type Narrator, type Task } from '../../../core/index.js';
import { decodeLeniently } from '../../encoding/values.js';
import { titleOf } from '../store/actor-store.js';
import type { Call, Commit, Entry, Post, Release, SyncResult } from '../store/store.js';

const reasonIn = (stored: string | null): string => messageOf(decodeLeniently(stored)).split('\n', 1)[0] as string;

const contentOf = ({ kind, type }: Post): string =>
  kind === 'message' || kind === 'ask' ? `"${type}"` : `a request to ${kind}`;

function deedOf({ kind, name, state, value }: Entry): string | undefined {
  switch (kind) {
    case 'receive':
      return state === 'completed' ? `receives "${name}"` : `times out waiting for "${name}"`;
    case 'sleep':
      return name === 'sleep' ? 'wakes' : `wakes for "${name}"`;
    case 'step':
    case 'undo':
    case 'child':
      return `commits ${kind} "${name}" as ${state}${state === 'faulted' || state === 'retrying' ? `: ${reasonIn(value)}` : ''}`;
    case 'cancel':
    case 'retry':
      return `receives a request to ${kind}`;
    default:
      return undefined;
  }
}

function fateOf(release: Release, now: number): string {
  if (release.kind === 'queue') return `applies for a place${release.key && ` under "${release.key}"`}`;
  if (release.kind === 'renew') return 'continues as new';
  if (release.kind === 'finish') {
    if (release.state === 'faulted') return `faults: ${reasonIn(release.outcome)}`;
    return release.state === 'completed' ? 'completes' : 'is cancelled';
  }
  if (release.problem !== null) return `is set aside: ${reasonIn(release.problem)}`;
  if (release.until === null) return 'is parked until it has mail';
  return release.until > now ? `is parked for up to ${Math.round(release.until - now)} ms` : 'is handed back';
}

/**
 * Tells in a simulation's trace what one engine's runs do. It follows the store's writes and not their answers, so a commit
 * shows even if its engine crashes before it hears back.
 */
export class Narration {
  private readonly told = new WeakSet<object>();

  constructor(
    private readonly narrator: Narrator,
    private readonly engine: Task,
    private readonly now: () => number,
  ) {
    narrator.tell(engine, 'opens', engine);
  }

  tell(id: string, text: string): void {
    this.narrator.note(`${titleOf(id)} ${text}`);
  }

  /** For something that a driver comes across again and again. */
  tellOnce(topic: object, id: string, text: string): void {
    if (!this.told.has(topic)) this.tell(id, text);
    this.told.add(topic);
  }

  attempts(id: string, task: Task, attempt: number): void {
    this.narrator.tell(task, `is attempt ${attempt} for run "${id}"`);
  }

  /** The user's code, which is on the stack, makes this call. */
  asked([name, argument]: Call): void {
    const tell = (text: string): void => this.narrator.tell(undefined, text, 'here');
    if (name === 'create') tell(`starts run "${argument.id}" of "${argument.workflow}"`);
    else if (name === 'send' || name === 'deliver') tell(`sends ${contentOf(argument)} to run "${argument.to}"`);
    else if (name === 'post')
      tell(
        `${argument.kind === 'ask' ? 'asks' : 'tells'} ${titleOf(argument.to)} to ${JSON.parse(argument.type).method}`,
      );
    else if (name === 'kill') tell(`kills run "${argument.id}"`);
  }

  /** The store has made this call. */
  readonly performed = ([name, argument]: Call, result: unknown): void => {
    const { narrator, engine } = this;
    if (name === 'sync')
      for (const { id } of (result as SyncResult).claims) narrator.tell(engine, `claims ${titleOf(id)}`);
    else if (name === 'tick' && result) this.tell(argument.run.id, 'is started by its schedule');
    else if (name === 'send' && argument.kind === 'message' && (result === 'pending' || result === 'running'))
      this.tell(argument.to, `has ${contentOf(argument)} in its inbox`);
    else if (name === 'commit' && result) this.committed(argument);
    else if (name === 'commit') narrator.tell(engine, `is refused a commit, since it has lost ${titleOf(argument.id)}`);
  };

  private committed({ id, entries, creates = [], through, release }: Commit): void {
    const deeds = [
      through && `commits its messages up to number ${through}`,
      ...entries.map(deedOf),
      ...creates.map((child) => `starts run "${child.id}" of "${child.workflow}"`),
      release && fateOf(release, this.now()),
    ];
    for (const deed of deeds) if (deed) this.tell(id, deed);
  }
}
