import { cancellationFor, codec, Flag, type TaskState } from '../../../core/index.js';
import { type SnapshotData, sendSnapshot } from '../feed.js';
import type { Address } from '../message.js';
import { Op } from './frame.js';
import type { LinkEnd } from './link-end.js';
import { RemoteAddress } from './remote-address.js';

/** A ref on its way: whether its actor is at the sender's end, its id there, its name, and a statechart's snapshot. */
export type Description = [isSenders: boolean, id: number, name: string, data: SnapshotData | undefined];

/** Tells how a task ended, or that its outcome cannot cross. */
export function sendEnd(link: LinkEnd, op: Op, id: number, { name, state, outcome }: Address): void {
  try {
    link.send(op, id, state, outcome);
  } catch (error) {
    link.send(op, id, 'faulted', codec.notCloneable('outcome', name, error));
  }
}

/** The refs that have crossed a link, in either direction. Each is known until its actor has ended. */
export class RefTable {
  readonly imports = new Map<number, RemoteAddress>();
  /** An actor that has ended stays here until the other end has heard so, since messages may be on their way. */
  readonly exports = new Map<number, Address>();
  private readonly followed = new Map<Address, { id: number; unfollow(): void }>();
  /** The exports whose faults the other end would observe. */
  private readonly heeded = new Set<number>();
  private lastId = 0;

  constructor(private readonly link: LinkEnd) {}

  /** Describes `refs` to the other end, then calls `write` for the frame that holds them. */
  introduce(refs: readonly Address[], write: () => void): void {
    const fresh = new Map<Address, number>();
    const describe = (address: Address): Description => {
      const { name, feed } = address;
      let snapshot: SnapshotData | undefined;
      // Cloned here, so that refs within it do not cross: they would need descriptions themselves.
      if (feed) sendSnapshot(feed.snapshot, (data) => (snapshot = structuredClone(data)));
      // The other end forgets an actor that has ended, so then its mirror has to stand for it.
      if (address instanceof RemoteAddress && address.link === this.link && !address.isDone)
        return [false, address.remoteId, name, snapshot];
      if (!this.followed.has(address) && !fresh.has(address)) fresh.set(address, ++this.lastId);
      return [true, this.followed.get(address)?.id ?? (fresh.get(address) as number), name, snapshot];
    };
    this.link.send(Op.Refs, 0, refs.map(describe));
    write();
    for (const [address, id] of fresh) this.follow(address, id);
  }

  resolve([isSenders, id, name, data]: Description): Address {
    if (!isSenders) return this.exports.get(id) as Address;
    if (!this.imports.has(id)) this.imports.set(id, new RemoteAddress(this.link, id, name, data));
    return this.imports.get(id) as RemoteAddress;
  }

  heed(id: number, isHeeded: boolean): void {
    const address = this.exports.get(id);
    if (!isHeeded) this.heeded.delete(id);
    else if (address?.isDone) address.mark(Flag.Observed);
    else if (address) this.heeded.add(id);
  }

  ended(id: number, state: TaskState, outcome: unknown): void {
    const address = this.imports.get(id);
    this.imports.delete(id);
    this.link.send(Op.Forget, id);
    address?.endLike({ state, outcome });
  }

  /** The other end is gone, by `error` if it crashed. */
  sever(error: Error | undefined): void {
    for (const { unfollow } of this.followed.values()) unfollow();
    for (const address of this.imports.values()) {
      address.endLike({
        state: error ? 'faulted' : 'cancelled',
        outcome: error ?? cancellationFor('its thread has ended.'),
      });
    }
    for (const table of [this.followed, this.imports, this.exports, this.heeded]) table.clear();
  }

  private follow(address: Address, id: number): void {
    const { link } = this;
    const subscription = address.feed?.subscribe((next) =>
      sendSnapshot(next, (data) => link.send(Op.Snapshot, id, data)),
    );
    const watcher = {
      taskEnded: (): void => {
        this.followed.delete(address);
        if (this.heeded.delete(id)) address.mark(Flag.Observed);
        sendEnd(link, Op.Ended, id, address);
      },
    };
    const unfollow = (): void => {
      subscription?.unsubscribe();
      address.unwatch(watcher);
    };
    this.exports.set(id, address);
    this.followed.set(address, { id, unfollow });
    address.watch(watcher);
  }
}
