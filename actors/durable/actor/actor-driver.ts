import { type Claim, LINGER } from '../engine/claim.js';
import type { Driver } from '../engine/definition.js';
import type { Behaviour } from './behaviour.js';
import { Committer, LARGEST_BATCH } from './committer.js';
import { type Delivery, Handler } from './handler.js';
import { Mailbox } from './mailbox.js';
import { expiryOf, readSnapshot } from './snapshot.js';

/** After this many messages, an actor gives its slot to another if there is no room for both. */
const SHARE = 1_000;

/** Takes a claimed actor through its mail and its timers, and lets go of it once it has been idle for a while. */
export class ActorDriver implements Driver {
  private readonly mailbox: Mailbox;
  private readonly committer: Committer;
  private readonly handler: Handler;
  /**
   * After a crash, this many messages are committed one by one. It is all that two commits can have had, so a message that
   * kills its process comes to be the first, and the quarantine counts against it alone.
   */
  private singly: number;
  private handled = 0;
  private activeAt: number;
  /** The mail had been read to its end at this time. */
  private checkedAt = -Infinity;

  constructor(
    private readonly claim: Claim,
    private readonly behaviour: Behaviour,
  ) {
    this.mailbox = new Mailbox(claim);
    this.committer = new Committer(claim, readSnapshot(claim.run.snapshot));
    this.handler = new Handler(claim, behaviour, this.committer);
    this.singly = claim.run.takeovers > 0 ? Math.min(2 * LARGEST_BATCH.messages, claim.run.mail + 1) : 0;
    this.activeAt = claim.host.now();
  }

  async drive(): Promise<void> {
    const { claim, committer } = this;
    this.handler.extendExpiry();
    const isDone = await this.serve();
    this.handler.lateChanges.report();
    await committer.flushed();
    const { seen } = claim.inbox;
    claim.refresh();
    const hasMail = !isDone || claim.inbox.seen > seen;
    await claim.park(hasMail ? claim.host.now() : this.dueAt, null);
  }

  /** When its next timer is due, or else when it expires. */
  private get dueAt(): number {
    const { snapshot } = this.committer;
    return snapshot?.timers[0]?.at ?? expiryOf(snapshot, this.behaviour.expireAfter);
  }

  /** Gives false if it has left work undone. */
  private async serve(): Promise<boolean> {
    const { claim, mailbox, committer } = this;
    const { host } = claim;
    for (;;) {
      claim.refresh();
      if (claim.isLeaving) return !mailbox.peek() && !mailbox.isBehind;
      const now = host.now();
      const message = mailbox.peek();
      const { dueAt } = this;
      // A message that was sent before a timer was due goes first, though it may not have been announced yet.
      if (!message && (mailbox.isBehind || (dueAt <= now && this.checkedAt < dueAt))) {
        await mailbox.fetch();
        this.checkedAt = now;
      } else if (message || dueAt <= now) {
        if (!(await this.take(message, now))) return false;
      } else if (committer.isBusy) await claim.idle(dueAt, true);
      else if (claim.isEvicted || now >= this.activeAt + LINGER) return true;
      else {
        host.setIdle(claim, true);
        await claim.idle(Math.min(dueAt, this.activeAt + LINGER), true);
        // It has had no slot while idle. If there is none now, it waits its turn in the store.
        const { hasRoom } = host;
        host.setIdle(claim, false);
        if (!hasRoom) return true;
      }
    }
  }

  /** Handles the message, or a timer that was due before it. Gives false if the actor must be let go. */
  private async take(message: Delivery | undefined, now: number): Promise<boolean> {
    const { claim, committer, handler } = this;
    const [timer] = committer.snapshot?.timers ?? [];
    const next: Delivery | undefined =
      timer && timer.at <= now && !(message && message.at <= timer.at) ? { ...timer, kind: 'message' } : message;
    if (!next) handler.expire(now);
    else if (!claim.mayLaunch) await claim.idle(Infinity, true);
    else {
      if (!(await handler.handle(next))) return false;
      if (next === message) this.mailbox.shift();
      this.activeAt = claim.host.now();
      if (this.singly-- > 0 || committer.isFull) await committer.flushed();
      if (++this.handled % SHARE > 0) return true;
      // Only a sync takes expired receipts away.
      claim.host.recheck();
      return claim.host.hasRoom;
    }
    return true;
  }
}
