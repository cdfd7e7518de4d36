import type * as BullMQ from 'bullmq';
import type { Redis } from 'ioredis';
import { type Clock, check, NondeterminismError, type Runtime, type ScopeNode, type Task } from '../../core/index.js';
import { importPeer } from '../encoding/import-peer.js';
import { diagnose, isPostgresUrl, parseUrl } from '../encoding/server-url.js';
import { CONNECT_TIMEOUT, type Driver, type DriverSettings } from './driver.js';
import { ClusterError } from './errors.js';
import { queueOf } from './messages.js';
import { createPostgresDriver } from './postgres/postgres-driver.js';
import { createRedisDriver } from './redis-driver.js';

/** An outage raises many errors. At most one is reported in this time. */
const QUIET = 60_000;
/** The longest that a close waits for a server that is away. */
export const CLOSING_WAIT = 5_000;
/** Longer than a connection may take, since the first node also makes the tables. */
const OPEN_TIMEOUT = 3 * CONNECT_TIMEOUT;
/** We read none of BullMQ's events, and each holds a result. */
const FEW_EVENTS = { events: { maxLen: 100 } };

/** It shows no value, as that may hold a password. */
export function readUrl(text: unknown): URL {
  const url = parseUrl(typeof text === 'string' ? text : '', 'url', ['postgres', 'postgresql', 'redis', 'rediss']);
  checkSchema(url.searchParams.get('schema') ?? 'callboard', 'schema');
  return url;
}

const checkSchema = check.that('at most 58 letters, digits and underscores, with no digit first', (name) =>
  /^[a-z_]\w{0,57}$/i.test(name as string),
);

export function refuseSimulation({ runtime }: ScopeNode): void {
  if (runtime.probe)
    throw new NondeterminismError('A simulation cannot reach a cluster. Dispatch on its scope instead.');
}

/** Whether `work` ended in time. A rejection in time is passed on. */
export function within(clock: Clock, ms: number, work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const deadline = clock.after(ms, () => resolve(false));
    work.then(() => resolve(true), reject).finally(() => deadline.cancel());
  });
}

/** One client's or node's access to the server: its driver, its queues, and the reporting of their errors. */
export class Broker {
  /** Both are set by `open`. */
  bullmq!: typeof BullMQ;
  driver!: Driver;
  private readonly queues = new Map<string, BullMQ.Queue>();
  private quietUntil = Infinity;

  constructor(
    private readonly runtime: Runtime,
    private readonly url: URL,
    private readonly owner: () => Task<void>,
  ) {}

  async open(channel: string, heard: (text: string) => void): Promise<void> {
    const { url, onError } = this;
    const namespace = `${url.searchParams.get('schema') ?? 'callboard'}_jobs`;
    try {
      this.driver = await this.load({ url, namespace, channel, clock: this.runtime.clock, heard, onError });
      if (!(await within(this.runtime.clock, OPEN_TIMEOUT, this.driver.open()))) throw new Error('timeout');
    } catch (error) {
      throw this.explain(error);
    }
    this.quietUntil = 0;
  }

  queue(job: string): BullMQ.Queue {
    let queue = this.queues.get(job);
    if (!queue) {
      const options = {
        ...this.driver.options,
        streams: FEW_EVENTS,
        skipWaitingForReady: true,
        skipVersionCheck: true,
      };
      queue = new this.bullmq.Queue(queueOf(job), options, this.driver.backend as undefined);
      this.queues.set(job, queue.on('error', this.onError));
    }
    return queue;
  }

  /** Reports an error after which the work is tried again. */
  readonly onError = (error: unknown): void => {
    const now = this.runtime.clock.now();
    if (now < this.quietUntil) return;
    this.quietUntil = now + QUIET;
    this.runtime.events.report(this.explain(error), this.owner());
  };

  async close(): Promise<void> {
    this.quietUntil = Infinity;
    const closing = [...this.queues.values()].map((queue) => queue.close());
    await within(this.runtime.clock, CLOSING_WAIT, Promise.allSettled([...closing, this.driver?.close()]));
  }

  explain(error: unknown): ClusterError {
    return error instanceof ClusterError ? error : new ClusterError(`The queue at ${diagnose(error, this.url)}`);
  }

  private async load(settings: DriverSettings): Promise<Driver> {
    const isPostgres = isPostgresUrl(this.url.href);
    const peer = <T>(loading: Promise<T>): Promise<T> =>
      importPeer(
        loading,
        `bullmq ${isPostgres ? 'pg' : 'ioredis'}`,
        (message) => new ClusterError(`The cluster cannot be reached. ${message}`),
      );
    this.bullmq = await peer(import('bullmq'));
    // Early versions of both have no named exports that an ES module can see.
    if (isPostgres) return createPostgresDriver(this.bullmq, (await peer(import('pg'))).default.Pool, settings);
    return createRedisDriver((await peer(import('ioredis'))).default as unknown as typeof Redis, settings);
  }
}
