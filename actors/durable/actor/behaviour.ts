import { Addressee } from '../engine/address.js';
import type { DurableActorContext } from './actor-context.js';

export type Factory = (state: object, ctx: DurableActorContext) => unknown;

/** A durable actor's definition, as the inside sees it. */
export class Behaviour extends Addressee {
  constructor(
    name: string,
    version: number,
    mailbox: number,
    /** In stored form, so that each key gets a copy. */
    readonly initial: string,
    readonly factory: Factory,
    readonly migrate: ((old: never, from: number) => unknown) | undefined,
    readonly expireAfter: number,
  ) {
    super(name, version, mailbox);
  }
}
