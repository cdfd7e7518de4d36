import { Addressee } from '../engine/address.js';
import type { DurableActorContext } from './actor-context.js';

export type Factory = (state: object, ctx: DurableActorContext) => unknown;

/** Six digits that are not mere zeros, as in a time or a random number. */
const GENERATED_NUMBER = /[1-9][\d.]{4,}[1-9]/;
/** A word of 16 characters, or of 8 with a digit, as in an id, a date or bytes. */
const GENERATED_TEXT = /[\w+/-]{16}|(?=[\w+/-]{0,7}\d)[\w+/-]{8}/;

/** One process cannot know what another would compute. A false alarm costs only a row, so this leans that way. */
function looksGenerated(stored: string): boolean {
  return (JSON.parse(stored) as unknown[])
    .flat()
    .some(
      (part) =>
        typeof part !== 'object' && (typeof part === 'number' ? GENERATED_NUMBER : GENERATED_TEXT).test(String(part)),
    );
}

/** A durable actor's definition, as the inside sees it. */
export class Behaviour extends Addressee {
  /** Whether another process may have another `initial`, so that a key must keep the one that its handler has seen. */
  readonly mayInitialVary: boolean;

  constructor(
    name: string,
    version: number,
    mailbox: number,
    /** In stored form, so that each key gets a copy. */
    readonly initial: string,
    /** The names of the fields of `initial`. */
    readonly fields: readonly string[],
    readonly factory: Factory,
    readonly migrate: ((old: never, from: number) => unknown) | undefined,
    readonly expireAfter: number,
  ) {
    super(name, version, mailbox);
    this.mayInitialVary = looksGenerated(initial);
  }
}
