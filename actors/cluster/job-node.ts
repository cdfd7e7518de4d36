import type { Job, Worker } from 'bullmq';
import { type JobDefinition, type ScopeNode, scopeNode, type TaskContext } from '../../core/index.js';
import { DEFAULT_MAX_SIZE, encodeThrown } from '../encoding/values.js';
import { Broker, CLOSING_WAIT, within } from './broker.js';
import { Daemon, type Service } from './daemon.js';
import { Delivery } from './delivery.js';
import { CANCELS, MOST_DELIVERIES, type Order, type Outcome, POLL, queueOf, RETENTION } from './messages.js';
import { Notes } from './notes.js';
import { Poller } from './poller.js';

const SWEEP = { period: 10 * 60_000, batch: 1_000 };
const RECONNECT_PAUSE = 250;

/** A server's options, checked and with the defaults filled in. */
export interface NodeSettings {
  readonly url: URL;
  readonly jobs: readonly JobDefinition[];
  readonly concurrency: number;
  readonly lease: number;
}

/** The inside of a job server: a BullMQ worker for each job, which hands what it takes to the threads. */
export class JobNode implements Service {
  readonly daemon: Daemon;
  private readonly broker: Broker;
  private readonly notes: Notes;
  private readonly polling: Poller;
  private readonly sweeping: Poller;
  private readonly workers: Worker<Order, Outcome>[] = [];
  private readonly deliveries = new Set<Delivery>();
  /** Those that the last poll saw. Only a job that lasts from one poll to the next is looked up. */
  private lasting = new Set<Delivery>();

  constructor(
    private readonly scope: ScopeNode,
    private readonly settings: NodeSettings,
  ) {
    const { runtime } = scope;
    this.broker = new Broker(runtime, settings.url, () => this.daemon.task);
    this.notes = new Notes(runtime.clock, this.broker);
    this.polling = new Poller(runtime, POLL / 2, () => this.poll(), this.broker.onError);
    this.sweeping = new Poller(runtime, SWEEP.period, () => this.sweep(), this.broker.onError);
    this.daemon = new Daemon(scope, 'job server', this);
  }

  async open(ctx: TaskContext): Promise<void> {
    await this.broker.open(CANCELS, (text) => {
      for (const delivery of this.find(text.split(' '))) this.check(delivery).catch(this.broker.onError);
    });
    for (const job of this.settings.jobs) this.workers.push(this.hire(scopeNode(ctx), job));
    void this.polling.request();
    void this.sweeping.request();
  }

  async finish(): Promise<void> {
    this.sweeping.stop();
    const { clock } = this.scope.runtime;
    const closed = Promise.all(this.workers.map((worker) => worker.close())).then(() => this.notes.flush());
    // Jobs take as long as they take. Only the wait for the server is limited.
    do await Promise.all([...this.deliveries].map(({ task }) => task.wait()));
    while (!(await within(clock, CLOSING_WAIT, closed)) && [...this.deliveries].some(({ task }) => !task.isDone));
    this.polling.stop();
    await this.broker.close();
  }

  private hire(scope: ScopeNode, definition: JobDefinition): Worker<Order, Outcome> {
    const { bullmq, driver, onError } = this.broker;
    const { concurrency, lease } = this.settings;
    const options = {
      ...driver.options,
      concurrency,
      lockDuration: lease,
      // BullMQ takes a job back at the second check that finds its lock gone.
      stalledInterval: Math.ceil(lease / 3),
      maxStalledCount: MOST_DELIVERIES - 1,
      runRetryDelay: RECONNECT_PAUSE,
    };
    const process = (job: Job<Order, Outcome>): Promise<Outcome> => this.process(scope, definition, job);
    return new bullmq.Worker(queueOf(definition.name), process, options, driver.backend as undefined)
      .on('error', onError)
      .on('completed', ({ id, data }, outcome) => {
        if ('inbox' in data) void this.notes.send(data.inbox, [id as string, ...outcome]);
      })
      .on('lockRenewalFailed', (ids) => {
        for (const { task } of this.find(ids)) task.cancel('this node has lost its lease.');
      });
  }

  private async process(scope: ScopeNode, definition: JobDefinition, job: Job<Order, Outcome>): Promise<Outcome> {
    const { data } = job;
    if ('cancel' in data) return ['cancelled'];
    let delivery: Delivery;
    try {
      delivery = new Delivery(scope, job.id as string, definition, data, (note) => this.notes.send(data.inbox, note));
    } catch (unreadable) {
      return ['failed', encodeThrown(unreadable, DEFAULT_MAX_SIZE)];
    }
    this.deliveries.add(delivery);
    const outcome = await delivery.outcome().finally(() => this.deliveries.delete(delivery));
    if (outcome) return outcome;
    // This fails if the lease is lost, and then the job is, or soon will be, another node's anyway.
    await job.moveToWait(job.token).catch(() => {});
    throw new this.broker.bullmq.WaitingError();
  }

  private find(ids: readonly string[]): Delivery[] {
    return [...this.deliveries].filter(({ id }) => ids.includes(id));
  }

  /** Stops the job if its client has cancelled or removed it. */
  private async check(delivery: Delivery): Promise<void> {
    const stored = await this.broker.queue(delivery.task.job.name).getBackend().getJobData(delivery.id);
    const order: Order = stored ? JSON.parse(stored.data) : { cancel: 'cancel' };
    if ('cancel' in order) delivery.stop(order.cancel === 'kill');
  }

  private async poll(): Promise<void> {
    const { lasting } = this;
    this.lasting = new Set(this.deliveries);
    for (const delivery of lasting) if (!delivery.task.isDone) await this.check(delivery);
  }

  /** Clears up after the clients that died before they collected. */
  private async sweep(): Promise<void> {
    for (const { name } of this.settings.jobs) {
      for (const state of ['completed', 'failed'] as const) {
        while (!this.daemon.isClosing) {
          if ((await this.broker.queue(name).clean(RETENTION, SWEEP.batch, state)).length < SWEEP.batch) break;
        }
      }
    }
    if (!this.daemon.isClosing) await this.broker.driver.sweep();
  }
}
