import type { Job, Queue } from 'bullmq';
import type { Runtime } from '../../core/index.js';
import type { Broker } from './broker.js';
import { CANCELS, MOST_DELIVERIES, type Order, Status } from './messages.js';
import { Poller } from './poller.js';

/** BullMQ runs a job with no priority first, and then the lowest number. So every job gets one, counted down from here. */
const MIDDLE_PRIORITY = 2 ** 20;
const BATCH = { jobs: 500, characters: 8 * 2 ** 20 };
/** A PostgreSQL notification holds 8,000 bytes. */
const IDS_IN_A_SIGNAL = 100;
const RETRY_PAUSE = 250;

interface Addition {
  readonly job: string;
  readonly order: Order;
  readonly priority: number;
  readonly size: number;
}

/** A job that is removed but cannot be, since a node holds it, is cancelled `how`. */
interface Withdrawal {
  readonly kind: 'remove' | 'cancel';
  readonly job: string;
  readonly how: 'cancel' | 'kill';
}

/** What an outbox tells its client. */
export interface Sender {
  /** A write has failed, and will be repeated. */
  stuck(error: unknown): void;
  /** The server will never take this job. */
  refused(id: string, error: unknown): void;
}

/** The first errands, up to `most` of them and a batch's characters, by the name of their job. */
function batchOf<T extends { job: string; size?: number }>(
  errands: Map<string, T>,
  most: number,
): Map<string, [id: string, errand: T][]> {
  const batch = new Map<string, [string, T][]>();
  let [count, characters] = [0, 0];
  for (const entry of errands) {
    const { job, size = 0 } = entry[1];
    if (!batch.get(job)?.push(entry)) batch.set(job, [entry]);
    characters += size;
    if (++count === most || characters > BATCH.characters) break;
  }
  return batch;
}

/** A client's writes. They go in batches, and are repeated until the server has taken them. */
export class Outbox {
  readonly poller: Poller;
  /** The latest wish for each job, by id, is in one of these two. */
  private readonly additions = new Map<string, Addition>();
  private readonly withdrawals = new Map<string, Withdrawal>();
  /** The additions of a batch that failed. The server may have taken some. */
  private readonly doubtful = new Set<string>();
  /** How many jobs the next batch adds. After a failure they go one by one, which finds a job that is the cause. */
  private stride = BATCH.jobs;

  constructor(
    runtime: Runtime,
    private readonly broker: Broker,
    private readonly sender: Sender,
  ) {
    this.poller = new Poller(
      runtime,
      RETRY_PAUSE,
      () => this.flush(),
      (error) => sender.stuck(error),
    );
  }

  /** Whether the server may not know of the job yet. */
  isAdding(id: string): boolean {
    return this.additions.has(id);
  }

  add(id: string, job: string, order: Order, priority: number): void {
    this.additions.set(id, { job, order, priority, size: 'input' in order ? order.input.length : 0 });
    void this.poller.request();
  }

  cancel(id: string, job: string, kill: boolean): void {
    this.put(id, { kind: 'cancel', job, how: kill ? 'kill' : 'cancel' });
  }

  remove(id: string, job: string): void {
    this.put(id, { kind: 'remove', job, how: this.withdrawals.get(id)?.how ?? 'cancel' });
  }

  private put(id: string, withdrawal: Withdrawal): void {
    this.additions.delete(id);
    this.withdrawals.set(id, withdrawal);
    void this.poller.request();
  }

  private async flush(): Promise<void> {
    while (this.additions.size + this.withdrawals.size > 0) {
      // These come first, since they make the room that a full server lacks for the rest.
      for (const [job, batch] of batchOf(this.withdrawals, BATCH.jobs)) {
        await this.withdraw(this.broker.queue(job), batch);
        for (const [id, withdrawal] of batch) if (this.withdrawals.get(id) === withdrawal) this.withdrawals.delete(id);
      }
      await this.settleDoubts();
      try {
        for (const [job, batch] of batchOf(this.additions, this.stride))
          await this.write(this.broker.queue(job), batch);
      } catch (error) {
        // The rest of a long line of withdrawals must not wait for the next try.
        if (this.withdrawals.size === 0) throw error;
      }
    }
  }

  /** A full server refuses even a job that it has, and the outcome of one that `isAdding` would never be collected. */
  private async settleDoubts(): Promise<void> {
    for (const id of this.doubtful) {
      const addition = this.additions.get(id);
      const backend = addition && this.broker.queue(addition.job).getBackend();
      if (backend && (await backend.isFinished(id, false)) !== Status.Missing) this.additions.delete(id);
      this.doubtful.delete(id);
    }
  }

  private async write(queue: Queue, batch: [string, Addition][]): Promise<void> {
    const jobs = batch.map(([jobId, { order, priority }]) => {
      // The id is ours, so a repeated add makes no second job. The attempts are for a node that fails to store an outcome.
      const opts = { jobId, priority: MIDDLE_PRIORITY - priority, attempts: MOST_DELIVERIES };
      return { name: queue.name, data: order, opts };
    });
    try {
      await queue.addBulk(jobs);
    } catch (error) {
      this.stride = 1;
      for (const [id] of batch) this.doubtful.add(id);
      const [id, { size }] = batch.reduce((largest, entry) => (entry[1].size > largest[1].size ? entry : largest));
      if (!(await this.broker.driver.isHopeless(error, size))) throw error;
      if (batch.length > 1) return;
      this.additions.delete(id);
      return this.sender.refused(id, error);
    }
    for (const [id] of batch) this.additions.delete(id);
    this.stride = Math.min(2 * this.stride, BATCH.jobs);
  }

  private async withdraw(queue: Queue, batch: [string, Withdrawal][]): Promise<void> {
    const { driver } = this.broker;
    const removals = batch.filter(([, { kind }]) => kind === 'remove').map(([id]) => id);
    const held = new Set(removals.length > 0 ? await driver.remove(queue, removals) : []);
    const cancels = batch.filter(([id, { kind }]) => kind === 'cancel' || held.has(id));
    for (let from = 0; from < cancels.length; from += IDS_IN_A_SIGNAL) {
      const some = cancels.slice(from, from + IDS_IN_A_SIGNAL);
      await Promise.all(some.map(([id, { how }]) => mark(queue, id, { cancel: how })));
      await driver.signal(CANCELS, some.map(([id]) => id).join(' '));
    }
  }
}

async function mark(queue: Queue, id: string, order: Order): Promise<void> {
  const backend = queue.getBackend();
  try {
    await backend.updateData({ id } as Job, order);
  } catch (error) {
    // A job that is gone needs no cancel.
    if (await backend.getJobData(id)) throw error;
  }
}
