// What a store keeps for durable actors. An actor is a row among the runs, so it has their claims, leases, epochs, mail and
// receipts. Its `workflow` and `id` begin with a mark. It is always `running`, and is made by the first post to it. Once
// it has no state, no mail and no receipts, its row goes.

export const ACTOR_MARK = '\u0002actor\u0002';
const SEPARATOR = '\u0002';

export const isActor = (idOrWorkflow: string): boolean => idOrWorkflow.startsWith(ACTOR_MARK);
export const workflowOf = (actor: string): string => ACTOR_MARK + actor;
export const actorIdOf = (actor: string, key: string): string => workflowOf(actor) + SEPARATOR + key;

/** The range of the ids of one actor's keys, neither end included. */
export const rangeOf = (actor: string): [string, string] => [actorIdOf(actor, ''), `${workflowOf(actor)}\u0003`];

export function addressOf(id: string): { actor: string; key: string } {
  const end = id.indexOf(SEPARATOR, ACTOR_MARK.length);
  return { actor: id.slice(ACTOR_MARK.length, end), key: id.slice(end + 1) };
}

/** How a message names a run or an actor. */
export function titleOf(id: string): string {
  if (!isActor(id)) return `run "${id}"`;
  const { actor, key } = addressOf(id);
  return `actor ${actor} "${key}"`;
}

/** A message for an actor. */
export interface ActorPost {
  readonly to: string;
  readonly workflow: string;
  readonly kind: 'message' | 'ask';
  readonly type: string;
  readonly payload: string;
  /**
   * Has it stored once for `key`. With no `digest`, the key is known to be new. A tell's receipt is kept for `keep` from
   * now, and an ask's until its reply says.
   */
  readonly receipt?: { readonly key: string; readonly digest?: string | undefined; readonly keep: number } | undefined;
  /** The run that is sent the stored answer, if this is a repeat that has one, as the end of its child `type`. */
  readonly caller?: { readonly to: string; readonly type: string } | undefined;
  /** It enters the mailbox only after this long. */
  readonly delay?: number | undefined;
  /** It is refused if this many messages wait. */
  readonly most?: number | undefined;
}

export interface Posted {
  readonly status: 'stored' | 'repeated' | 'mismatch' | 'full';
  /** Its number, if it has entered the mailbox. */
  readonly message: number | null;
  readonly at: number;
}

/** A tell that has failed. */
export interface Failure {
  readonly type: string;
  readonly payload: string;
  readonly error: string;
}

export interface DeadLetterRow extends Failure {
  /** Rises over the whole store. */
  readonly number: number;
  readonly to: string;
  readonly workflow: string;
  readonly at: number;
}

export interface DeadLetterFilter {
  readonly workflow?: string | undefined;
  readonly to?: string | undefined;
  readonly after: number;
  readonly limit: number;
}

/** The part of a commit that only an actor has. */
export interface ActorChanges {
  /** The messages up to this number leave the mailbox. */
  readonly through?: number | undefined;
  /** From now on, only code of this version or a later one may claim it. */
  readonly actorVersion?: number | undefined;
  readonly failures?: readonly Failure[] | undefined;
}

export interface DelayedPost {
  readonly at: number;
  readonly post: ActorPost;
}

export interface ActorOperations {
  post(post: ActorPost): Posted;
  /** The ids in that range of the actors that have a state or mail, in order. */
  actors(range: { readonly after: string; readonly before: string; readonly limit: number }): string[];
  /** How many messages are in its mailbox. */
  waiting(id: string): number;
  /** A page, the oldest first. */
  deadLetters(filter: DeadLetterFilter): DeadLetterRow[];
  /** Deletes a dead letter, and with `posts` puts it back in its mailbox. Gives whether there was one. */
  settleLetter(request: { readonly number: number; readonly posts: boolean }): boolean;
}

/** A sync of an engine with actors takes up to this many delayed posts, and this many expired receipts. */
export const SWEEP = 2_000;
