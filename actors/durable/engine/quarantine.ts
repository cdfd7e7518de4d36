// A step that kills its process takes every other run in that process down with it, and a process may
// die for reasons of its own. So only a death during which a run was the only one at work counts
// against it: a *strike*. The run marks such a try in its history before it begins, and withdraws the
// mark before another run begins.
//
// To make such tries, suspects take turns, each until it has got somewhere or its time is up:
//
//   takeovers   who goes first                       other runs meanwhile
//   2 to 6      the most strikes, to be sure soon    go on
//   from 7      the fewest, to clear the innocent    wait, and for longer with each takeover

import type { Deadline, Runtime } from '../../../core/index.js';
import type { Claim, Gate } from './claim.js';
import { TakeoverLimitError } from './errors.js';

const SUSPECT_FROM = 2;
const STRICT_FROM = 7;
/** With this many, the last of them a strike, a run's steps fail instead of running. */
const MOST_TAKEOVERS = 8;
/** 4 at that limit, and 2 more each time it doubles: deaths that were no strikes show that there is another cause. */
const strikesNeeded = (takeovers: number): number => 2 * Math.floor(Math.log2(takeovers)) - 2;
/** If even that does not help, its body is the cause, and it is faulted with no replay and no undo. */
const LAST_TRIES = 2;

interface Suspect {
  readonly claim: Claim;
  readonly strikes: number;
  /** By how many tries it is past the limit; below 0 if it is not. */
  readonly excess: number;
  readonly isStrict: boolean;
}

async function suspectOf(claim: Claim): Promise<Suspect> {
  const { takeovers, length } = claim.run;
  const tail = await claim.readHistory(Math.max(length - 2 * takeovers, 0));
  // A mark's detail is the number of takeovers before that try. Format 1 had none, nor did it see to being alone.
  const tries = new Set<number>();
  for (const { state, detail } of tail.slice(tail.findLastIndex(({ kind }) => kind !== 'takeover') + 1)) {
    if (state === 'completed' && detail !== null && detail < takeovers) tries.add(detail);
    else tries.delete(detail as number);
  }
  const excess = tries.has(takeovers - 1)
    ? Math.min(takeovers - MOST_TAKEOVERS, tries.size - strikesNeeded(takeovers))
    : -1;
  return { claim, strikes: tries.size, excess, isStrict: takeovers >= STRICT_FROM };
}

/** Lower goes first. */
const rankOf = ({ excess, isStrict, strikes }: Suspect): number =>
  excess >= 0 ? -Infinity : isStrict ? strikes : -strikes;

/** Finds the run that keeps killing this engine's process, and spares the others. */
export class Quarantine implements Gate {
  /** The suspects whose histories are still being read. No turn begins until they are in line. */
  private readonly arriving = new Set<Claim>();
  private readonly waiting = new Map<Claim, Suspect>();
  /** The suspects that have had their turn, and got nowhere yet. */
  private readonly trying = new Set<Claim>();
  private readonly working = new Set<Claim>();
  /** Those to wake when anything here changes. */
  private readonly held = new Set<Claim>();
  private turn: { readonly suspect: Suspect; readonly deadline: Deadline } | undefined;
  private mark: { readonly claim: Claim; isWithdrawn: boolean } | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly lease: number,
  ) {}

  /** Hears of each claim as it is made. */
  expect(claim: Claim): void {
    if (claim.run.takeovers >= SUSPECT_FROM) this.arriving.add(claim);
  }

  /** Waits until the run may go on. Returns false if it has been released instead. */
  async admit(claim: Claim): Promise<boolean> {
    const { id, takeovers } = claim.run;
    if (takeovers < SUSPECT_FROM) return this.until(claim, () => this.permits(claim));
    const suspect = await suspectOf(claim);
    if (suspect.excess >= 0) {
      claim.takeoverError = new TakeoverLimitError(
        `Run "${id}" was taken over ${takeovers} times in a row with no progress, ${suspect.strikes} of them while it ran alone: its code seems to kill the process. Fix that, and retry the run.`,
      );
    }
    if (suspect.excess >= LAST_TRIES && !claim.isPerpetual) {
      await claim.finish({ state: 'faulted', error: claim.takeoverError }, []);
      return false;
    }
    this.arriving.delete(claim);
    this.waiting.set(claim, suspect);
    this.choose();
    const mayBegin = (): boolean =>
      !this.waiting.has(claim) && this.permits(claim) && (this.holder !== claim || this.working.size === 0);
    if (!(await this.until(claim, mayBegin))) return false;
    if (this.working.size > 0 || this.mark) return true;
    this.mark = { claim, isWithdrawn: false };
    await this.record(claim, 'completed');
    return true;
  }

  permits(claim: Claim): boolean {
    const { holder, mark } = this;
    const isHeld = holder !== undefined && holder !== claim;
    if (!isHeld && (!mark || mark.claim === claim)) return true;
    this.held.add(claim);
    if (!isHeld) this.withdraw();
    return false;
  }

  workChanged(claim: Claim, isWorking: boolean): void {
    if (isWorking) this.working.add(claim);
    else if (this.working.delete(claim) && this.working.size === 0) this.wakeHeld();
  }

  clear(claim: Claim): void {
    if (!this.arriving.delete(claim) && !this.waiting.delete(claim) && !this.trying.delete(claim)) return;
    if (this.mark?.claim === claim) this.mark = undefined;
    if (this.turn?.suspect.claim === claim) this.endTurn();
    this.wakeHeld();
    this.choose();
  }

  /** The suspect for which all other runs wait. */
  private get holder(): Claim | undefined {
    return this.turn?.suspect.isStrict ? this.turn.suspect.claim : undefined;
  }

  private async until(claim: Claim, isReady: () => boolean): Promise<boolean> {
    while (!isReady()) {
      await claim.refresh();
      this.held.add(claim);
      if (!isReady() && !(await claim.idle(Infinity, !claim.isLeaving))) return false;
    }
    return true;
  }

  private choose(): void {
    const suspect = this.turn || this.arriving.size > 0 ? undefined : this.next();
    if (!suspect) return;
    const { claim } = suspect;
    // Halved for each that has outlasted its turn, so that many long steps take little longer to begin than two.
    const time = (this.lease * Math.max(claim.run.takeovers - STRICT_FROM + 1, 1)) / 2 ** this.trying.size;
    this.waiting.delete(claim);
    this.trying.add(claim);
    this.turn = { suspect, deadline: this.runtime.clock.after(time, () => this.endTurn()) };
    claim.wake();
  }

  private next(): Suspect | undefined {
    let first: Suspect[] = [];
    for (const suspect of this.waiting.values()) {
      // Its next death may be its last, and must not take along those whose long steps could clear them.
      if (suspect.isStrict && suspect.strikes > 0 && suspect.excess < 0 && this.trying.size > 0) continue;
      if (!first[0] || rankOf(suspect) < rankOf(first[0])) first = [suspect];
      else if (rankOf(suspect) === rankOf(first[0])) first.push(suspect);
    }
    // Among equals, another each time.
    return first[(first[0]?.claim.run.takeovers ?? 0) % first.length];
  }

  private endTurn(): void {
    this.turn?.deadline.cancel();
    this.turn = undefined;
    this.wakeHeld();
    this.choose();
  }

  private withdraw(): void {
    const { mark } = this;
    if (!mark || mark.isWithdrawn || mark.claim.isReleased) return;
    mark.isWithdrawn = true;
    const lift = (): void => {
      if (this.mark === mark) this.mark = undefined;
      this.wakeHeld();
    };
    this.record(mark.claim, 'cancelled').then(lift, lift);
  }

  private record(claim: Claim, state: 'completed' | 'cancelled'): Promise<void> {
    return claim.commit([claim.entry({ kind: 'takeover', name: '', state, detail: claim.run.takeovers })]);
  }

  private wakeHeld(): void {
    for (const claim of this.held) claim.wake();
    this.held.clear();
  }
}
