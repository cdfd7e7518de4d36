import { check, DeadlockError, messageOf, mustBe } from '../../../core/index.js';
import { decode, encodeThrown } from '../../encoding/values.js';
import type { Application, Limit } from '../store/store.js';
import type { Claim } from './claim.js';

/** How many runs of a workflow may be under way, and how fast they may start, over all engines of a store. */
export interface WorkflowLimit<I = unknown> {
  /** Runs with different keys have a limit each. Default: one limit for all. */
  key?: ((input: I) => string | number) | undefined;
  /** The most runs of a key between their start and their end. Default: no limit. */
  concurrency?: number | undefined;
  /** At most `count` runs of a key start in any span of `per` milliseconds. Default: no limit. */
  rate?: { count: number; per: number } | undefined;
}

const LONGEST_KEY = 512;
const checkCount = check.safeCount(1);
const RATE_CHECKS = {
  count: checkCount,
  per: check.number('a finite time in milliseconds above 0', (ms) => ms > 0 && ms < Infinity),
};
const CHECKS = {
  key: check.callable,
  concurrency: (value: unknown, name: string) => void (value === Infinity || checkCount(value, name)),
  rate(value: unknown, name: string): void {
    check.options(value, RATE_CHECKS, name);
    for (const [field, checkField] of Object.entries(RATE_CHECKS)) checkField(Object(value)[field], `${name}.${field}`);
  },
};

/** A workflow's limit, checked. */
export class Limiter {
  readonly limit: Limit;
  private readonly key: WorkflowLimit['key'];

  constructor(
    private readonly workflow: string,
    options: WorkflowLimit,
  ) {
    check.options(options, CHECKS, 'limit');
    const { key, concurrency, rate } = options;
    if (concurrency === undefined && !rate)
      throw new TypeError('"limit" limits nothing. Give it "concurrency" or "rate".');
    this.key = key;
    this.limit = {
      concurrency: concurrency === Infinity ? null : (concurrency ?? null),
      count: rate?.count ?? null,
      per: rate?.per ?? null,
    };
  }

  /** Throws if the input gives no key. It is in stored form, so that every starter and every engine sees the same. */
  applicationOf(input: string): Application {
    return { key: this.key ? this.keyOf(this.key, decode(input)) : '', limit: this.limit };
  }

  /** Puts a run that was started without its key in line, or faults it if it has none. */
  apply(claim: Claim): Promise<void> {
    const { run, host } = claim;
    let application: Application;
    try {
      application = this.applicationOf(run.input);
    } catch (error) {
      return claim.finish({ state: 'faulted', error }, []);
    }
    const refusal = run.parent === null ? null : encodeThrown(this.deadlock(run.id, application), host.maxValueSize);
    // A cancel from before a retry is spent. One since must not wait for a place.
    const seen = claim.inbox.all.findLast(({ kind }) => kind === 'retry')?.number ?? 0;
    return claim.commit([], undefined, { kind: 'queue', ...application, seen, refusal });
  }

  private keyOf(read: (input: unknown) => unknown, input: unknown): string {
    let key: unknown;
    try {
      key = read(input);
    } catch (cause) {
      throw new TypeError(`The input gives no key for the limit of "${this.workflow}": ${messageOf(cause)}`, { cause });
    }
    if (typeof key === 'number' && Number.isFinite(key)) return String(key);
    if (typeof key === 'string' && key !== '' && key.length <= LONGEST_KEY && key.isWellFormed()) return key;
    throw new TypeError(
      `${mustBe('limit.key(input)', `a number, or a string of 1 to ${LONGEST_KEY} characters in well-formed Unicode`, key)} The workflow is "${this.workflow}".`,
    );
  }

  private deadlock(id: string, { key }: Application): DeadlockError {
    return new DeadlockError(
      `Run "${id}" could never get a place under the limit of "${this.workflow}"${key && ` for the key "${key}"`}: ` +
        'all are held by its ancestors, or by runs that wait for such a child too. Raise "concurrency", or give the child another key or workflow.',
    );
  }
}
