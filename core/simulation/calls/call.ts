import { inspect } from 'node:util';
import { CallerContext } from '../../async-context.js';
import { TimeoutError } from '../../task/errors.js';
import { isThenable } from '../../task/listeners.js';
import { clearTimeout, setTimeout } from '../../time/real-time.js';
import { InjectedError } from '../errors.js';
import { Senses } from '../globals/senses.js';
import type { VirtualTimers } from '../globals/timers.js';
import { type Place, places } from '../place.js';
import { at } from '../trace/call-site.js';
import { headline } from '../trace/trace.js';
import type { World } from '../world.js';

/** The options of the wrapper that a call goes through, with the defaults filled in. */
export interface Limits {
  readonly longest: number;
  readonly timeout: number;
}

/** What a call needs of the other calls of its run. */
export interface Exchange {
  readonly world: World;
  /** The run's virtual timers, if it has `globals`. */
  readonly timers: VirtualTimers | undefined;
  readonly unanswered: Set<Call>;
  /** Stops the run until the result is called. */
  hold(): () => void;
}

const Stage = { Requested: 0, Working: 1, Replied: 2, Answered: 3 } as const;

/** A promise that knows whether anybody has asked for its result. */
class Answer extends Promise<unknown> {
  isHeard = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<A, B>(
    onFulfilled?: ((value: unknown) => A | PromiseLike<A>) | null,
    onRejected?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.isHeard = true;
    return super.then(onFulfilled, onRejected);
  }
}

/** A value, short enough for a line of a trace. */
export function brief(value: unknown): string {
  const text = inspect(value, {
    depth: 2,
    breakLength: Infinity,
    compact: true,
    maxArrayLength: 6,
    maxStringLength: 60,
  });
  return text.length > 90 ? `${text.slice(0, 89)}…` : text.replace(/\n\s*/g, ' ');
}

function isUnreadResponse(value: unknown): value is Response {
  const response = value as Response;
  return (
    Object.prototype.toString.call(value) === '[object Response]' &&
    !response.bodyUsed &&
    response.body?.locked === false
  );
}

/** One call through `withLatency`: a request on its way, the work itself, and a reply on its way back. */
export class Call implements Place {
  readonly answer: Answer;
  readonly label: string;
  isReal = false;
  /** Whether the function gave its result at once, so that its caller may not know of the promise. */
  wasSynchronous = false;
  private stage: number = Stage.Requested;
  private readonly strand: object;
  private readonly site: Error | undefined;
  private readonly ownSenses: Senses | undefined;
  private resolve!: (value: unknown) => void;
  private reject!: (error: unknown) => void;
  /** Ends the wait for real I/O. */
  private release: (() => void) | undefined = undefined;

  constructor(
    private readonly exchange: Exchange,
    readonly name: string,
    number: number,
    private readonly limits: Limits,
  ) {
    const { world } = exchange;
    this.label = `${name}#${number}`;
    this.strand = world.agenda.takeStrand();
    this.site = world.trace.here();
    this.ownSenses = exchange.timers && new Senses(world, number);
    this.answer = new Answer((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
  }

  /** Once it does real I/O, the run waits for it, and so a virtual timer could never fire. */
  get timers(): VirtualTimers | undefined {
    return this.isReal ? undefined : this.exchange.timers;
  }

  /** What a real call leaves behind, such as a connection, belongs to no run. */
  get senses(): Senses | undefined {
    return this.isReal && this.stage > Stage.Working ? undefined : this.ownSenses;
  }

  get isOnItsWay(): boolean {
    return this.stage === Stage.Requested || this.stage === Stage.Replied;
  }

  /** For a deadlock report. */
  get obstacle(): string {
    return `${this.label}${at(this.site)} has not answered`;
  }

  send(work: () => unknown, args: readonly unknown[]): void {
    const { world, unanswered } = this.exchange;
    const caller = new CallerContext();
    unanswered.add(this);
    const show = (): string => (this.site ? args.map(brief).join(', ') : '…');
    const sent = show();
    world.trace.note(`${this.label}(${sent}) is called`, undefined, this.site);
    this.travel(() => {
      const arrived = show();
      if (arrived !== sent) world.trace.note(`${this.label} arrives with arguments that have changed: (${arrived})`);
      caller.runInAsyncScope(() => places.run(this, () => this.perform(work)));
    });
  }

  admitIo(): boolean {
    if (this.isReal || this.stage !== Stage.Working) return this.isReal;
    this.isReal = true;
    const { timeout } = this.limits;
    const resume = this.exchange.hold();
    // Within the call's own place, which is real by now, so that the timer is no escape.
    const alarm = timeout < Infinity ? places.run(this, () => setTimeout(() => this.timeOut(), timeout)) : undefined;
    this.release = () => {
      clearTimeout(alarm);
      resume();
    };
    return true;
  }

  /** Loses its request or its reply. */
  lose(): void {
    const when = this.stage === Stage.Requested ? 'before' : 'after';
    this.exchange.world.trace.note(`fault: ${this.label} fails, ${when} it took effect`);
    this.end(true, new InjectedError(`The simulation made ${this.name} fail, ${when} it took effect.`));
  }

  /** Gives the caller its answer, whatever is still under way. */
  end(threw: boolean, value: unknown): void {
    const { agenda } = this.exchange.world;
    this.stage = Stage.Answered;
    this.release?.();
    this.exchange.unanswered.delete(this);
    agenda.dirty = true;
    agenda.resume(this.strand);
    (threw ? this.reject : this.resolve)(value);
  }

  private travel(arrive: () => void): void {
    const { agenda, clock } = this.exchange.world;
    const { longest } = this.limits;
    const isSlow = longest > 0;
    const latest = isSlow ? clock.now() + longest : -Infinity;
    agenda.moves.push({
      strand: this.strand,
      latest,
      isSlow,
      isStale: () => this.stage === Stage.Answered,
      make: arrive,
    });
  }

  private perform(work: () => unknown): void {
    const { world } = this.exchange;
    this.stage = Stage.Working;
    world.agenda.resume(this.strand);
    try {
      const result = work();
      if (!isThenable(result)) {
        this.wasSynchronous = result !== undefined;
        this.reply(false, result);
        return;
      }
      Promise.resolve(result).then((value) => this.returned(value), this.reply.bind(this, true));
    } catch (error) {
      this.reply(true, error);
    }
  }

  /** `fetch` resolves before the body has come, and the run could not wait for it afterwards. */
  private returned(value: unknown): void {
    const reply = (): void => this.reply(false, value);
    if (this.isReal && isUnreadResponse(value)) value.clone().arrayBuffer().then(reply, reply);
    else reply();
  }

  private reply(threw: boolean, value: unknown): void {
    if (this.stage !== Stage.Working) return;
    const { world } = this.exchange;
    const { trace } = world;
    if (!this.isReal) world.mustBeInside();
    this.stage = Stage.Replied;
    this.release?.();
    const shown =
      !this.site || value === undefined ? '' : threw ? `: ${headline(value)}` : `, and returns ${brief(value)}`;
    trace.note(`${this.label} ${threw ? 'throws' : 'takes effect'}${shown}`);
    this.travel(() => {
      trace.note(`${this.label} answers`);
      this.end(threw, value);
    });
  }

  private timeOut(): void {
    const error = new TimeoutError(
      `The call of ${this.name} did real I/O, and has not answered within ${this.limits.timeout} ms of real time. ` +
        'Real calls are waited for one at a time, so it cannot wait for another. If it is only slow, raise the "timeout" of withLatency.',
    );
    this.exchange.world.fail({ kind: 'escaped', error });
    this.release?.();
    this.release = undefined;
  }
}
