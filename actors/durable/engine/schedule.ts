import { check, messageOf, type TaskContext } from '../../../core/index.js';
import { encode } from '../../encoding/values.js';
import type { Host } from './claim.js';
import { checkName, type Definition, readWorkflow, type Workflow } from './definition.js';
import { Ticks } from './ticks.js';

/** Starts a run at each tick of a cron expression, once however many engines share the store. */
export interface CronSchedule {
  /** Its last tick is stored under this name. A run's id is the name, `@`, and the tick in ISO form. */
  name: string;
  /** Five fields, or six with seconds first. */
  cron: string;
  /** An IANA name. Default: `'UTC'`. */
  timezone?: string | undefined;
  workflow: Workflow;
  /** Each run's input, or a function that makes it from the tick. */
  input?: unknown;
  /** Which of the ticks that passed with no engine open get a run. Default: `'latest'`. */
  missed?: 'skip' | 'latest' | 'all' | undefined;
}

const CHECKS = {
  name: checkName,
  cron: check.string,
  timezone: check.string,
  workflow: (value: unknown, name: string) => void readWorkflow(value, name),
  input() {},
  missed: check.oneOf('skip', 'latest', 'all'),
};

/** An open engine that is later than this has missed the tick too: its machine may have been asleep. */
const MOST_LATE = 60_000;

/** One schedule, as an engine keeps it. */
export class Ticker {
  readonly name: string;
  readonly definition: Definition;
  private readonly ticks: Ticks;
  private readonly schedule: CronSchedule;

  constructor(schedule: CronSchedule, path: string) {
    check.options(schedule ?? null, CHECKS, path);
    const { name, cron, timezone = 'UTC', workflow } = schedule;
    checkName(name, `${path}.name`);
    check.string(cron, `${path}.cron`);
    this.name = name;
    this.schedule = { ...schedule };
    this.definition = readWorkflow(workflow, `${path}.workflow`);
    try {
      this.ticks = new Ticks(cron, timezone);
    } catch (cause) {
      throw new RangeError(`"${path}" is no schedule ("${cron}" in ${timezone}): ${messageOf(cause)}`, { cause });
    }
  }

  /** Ticks from `stored` on until it is cancelled. */
  async keep(ctx: TaskContext, host: Host, stored: number, created: () => void): Promise<void> {
    const { missed = 'latest' } = this.schedule;
    const { ticks } = this;
    const openedAt = host.now();
    let last = missed === 'skip' ? Math.max(stored, openedAt) : stored;
    for (let next = ticks.after(last), failures = 1; next < Infinity; next = ticks.after(last)) {
      while (next > host.now()) await ctx.sleep(Math.max(next - host.now(), 0));
      ctx.throwIfCancelled();
      const isMissed = next <= openedAt || host.now() - next > MOST_LATE;
      const at = isMissed && missed !== 'all' ? ticks.newest(next, host.now()) : next;
      try {
        if (missed !== 'skip' || host.now() - at <= MOST_LATE) await this.tick(host, at);
        [last, failures] = [at, 1];
        created();
      } catch (error) {
        await host.backOff(error, failures++);
      }
    }
  }

  private async tick(host: Host, at: number): Promise<void> {
    const { name, definition, schedule } = this;
    const date = new Date(at);
    const id = `${name}@${date.toISOString()}`;
    let input: string;
    try {
      input = encode(
        typeof schedule.input === 'function' ? schedule.input(date) : schedule.input,
        host.maxValueSize,
        `The input of run "${id}"`,
      );
    } catch (error) {
      // Trying again would not help, and must not hold up the later ticks.
      host.runtime.events.report(error, undefined);
      return;
    }
    const trace = host.runtime.telemetry?.traceRun(definition.name, id, false) ?? null;
    const run = {
      id,
      workflow: definition.name,
      version: definition.version,
      input,
      seed: host.token(),
      parent: null,
      trace,
    };
    await host.store.call('tick', { name, at, run });
  }
}
