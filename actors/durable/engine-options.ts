import { check } from '../../core/index.js';
import { DEFAULT_MAX_SIZE } from '../encoding/values.js';
import { readActor } from './define-actor.js';
import type { DurableActor } from './engine/address.js';
import { readWorkflow, type Workflow } from './engine/definition.js';
import type { Settings } from './engine/engine-core.js';
import { type CronSchedule, Ticker } from './engine/schedule.js';
import { checkLocation } from './store/location.js';

/** The options of `openEngine`. */
export interface EngineOptions {
  /** The path of a SQLite file, a `postgres://` URL, or `':memory:'`. Engines of one dispatcher share a `':memory:name'`. */
  store: string;
  /** Whether to make the store if there is none. Default: true. */
  create?: boolean | undefined;
  /** What this engine can start and run, each version that still has runs. Default: none. */
  workflows?: readonly Workflow[] | undefined;
  /** The durable actors that this engine can run. Default: none. */
  actors?: readonly DurableActor[] | undefined;
  schedules?: readonly CronSchedule[] | undefined;
  /** How long the runs of an engine that has died wait for another. Default: 15,000. */
  lease?: number | undefined;
  /** The most runs in progress on this engine. One that waits long does not count. With 0, it runs none. Default: 1,000. */
  concurrency?: number | undefined;
  /** The most waiting runs that are kept in memory, so that their next event needs no replay; and as many idle actors. Default: 1,000. */
  cache?: number | undefined;
  /** The most bytes in one stored input, result, message or state. Default: 8 MiB. */
  maxValueSize?: number | undefined;
  /** How long `close()` lets running steps go on before it cancels them. Default: 5,000. */
  grace?: number | undefined;
}

const checkList = check.that('an array', Array.isArray);
const checkCapacity = (value: unknown, name: string): void => void (value === 0 || check.limit(value, name));
const CHECKS = {
  store: checkLocation,
  create: check.boolean,
  workflows: checkList,
  actors: checkList,
  schedules: checkList,
  lease: check.number('a finite time in milliseconds above 0', (ms) => ms > 0 && ms < Infinity),
  concurrency: checkCapacity,
  cache: checkCapacity,
  maxValueSize: check.count(1),
  grace: check.time,
};

function findTwin<T>(items: readonly T[], keyOf: (item: T) => string): T | undefined {
  return items.find((item, index) =>
    items.slice(0, index).some((other) => other !== item && keyOf(other) === keyOf(item)),
  );
}

export function settingsOf(options: EngineOptions): Settings {
  if (typeof options === 'string') throw new TypeError('"options" must be an object, such as { store }.');
  check.options(options, CHECKS);
  CHECKS.store(options?.store, 'store');
  const { store, lease = 15_000, concurrency = 1_000, maxValueSize = DEFAULT_MAX_SIZE, grace = 5_000 } = options;
  const { create = true, cache = 1_000 } = options;
  const tickers = (options.schedules ?? []).map((schedule, index) => new Ticker(schedule, `schedules[${index}]`));
  const listed = (options.workflows ?? []).map((workflow, index) => readWorkflow(workflow, `workflows[${index}]`));
  const workflows = [...new Set([...listed, ...tickers.map(({ definition }) => definition)])];
  const [workflow, ticker] = [findTwin(workflows, ({ key }) => key), findTwin(tickers, ({ name }) => name)];
  if (workflow)
    throw new TypeError(
      `"workflows" has two of "${workflow.name}" with version ${workflow.version}. Give one another version.`,
    );
  if (ticker) throw new TypeError(`"schedules" has two named "${ticker.name}". Rename one.`);
  const actors = [...new Set(options.actors)].map((actor, index) => readActor(actor, `actors[${index}]`));
  const twin = findTwin([...new Set(options.actors)], ({ name }) => name);
  if (twin)
    throw new TypeError(
      `"actors" has two named "${twin.name}". Give only the newest version, which migrates the rest.`,
    );
  return { store, create, workflows, actors, tickers, lease, concurrency, cache, maxValueSize, grace };
}
