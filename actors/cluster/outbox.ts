import type { Job, Queue } from 'bullmq';
import type { Runtime } from '../../core/index.js';
import type { Broker } from './broker.js';
import { CANCELS, MOST_DELIVERIES, type Order } from './messages.js';
import { Poller } from './poller.js';

/** BullMQ runs a job with no priority first, and then the lowest number. So every job gets one, counted down from here. */
const MIDDLE_PRIORITY = 2 ** 20;
const BATCH = { jobs: 500, characters: 8 * 2 ** 20 };
/** A PostgreSQL notification holds 8,000 bytes. */
const IDS_IN_A_SIGNAL = 100;
const RETRY_PAUSE = 250;

type Errand =
  | { kind: 'add'; job: string; order: Order; priority: number; size: number }
  /** A job that is removed but cannot be, since a node holds it, is cancelled `how`. */
  | { kind: 'remove' | 'cancel'; job: string; how: 'cancel' | 'kill' };

/** A client's writes. They go in batches, and are repeated until the server has taken them. */
export class Outbox {
  readonly poller: Poller;
  /** The latest wish for each job, by id. */
  private readonly errands = new Map<string, Errand>();

  constructor(
    runtime: Runtime,
    private readonly broker: Broker,
  ) {
    this.poller = new Poller(runtime, RETRY_PAUSE, () => this.flush(), broker.onError);
  }

  /** Whether the server may not know of the job yet. */
  isAdding(id: string): boolean {
    return this.errands.get(id)?.kind === 'add';
  }

  add(id: string, job: string, order: Order, priority: number): void {
    this.put(id, { kind: 'add', job, order, priority, size: 'input' in order ? order.input.length : 0 });
  }

  cancel(id: string, job: string, kill: boolean): void {
    this.put(id, { kind: 'cancel', job, how: kill ? 'kill' : 'cancel' });
  }

  remove(id: string, job: string): void {
    const earlier = this.errands.get(id);
    this.put(id, { kind: 'remove', job, how: earlier && 'how' in earlier ? earlier.how : 'cancel' });
  }

  private put(id: string, errand: Errand): void {
    this.errands.set(id, errand);
    void this.poller.request();
  }

  private async flush(): Promise<void> {
    while (this.errands.size > 0) {
      const batch: [string, Errand][] = [];
      let characters = 0;
      for (const entry of this.errands) {
        if (entry[1].kind === 'add') characters += entry[1].size;
        if (batch.push(entry) === BATCH.jobs || characters > BATCH.characters) break;
      }
      for (const job of new Set(batch.map(([, errand]) => errand.job))) {
        const errands = batch.filter(([, errand]) => errand.job === job);
        await this.write(this.broker.queue(job), errands);
        for (const [id, errand] of errands) if (this.errands.get(id) === errand) this.errands.delete(id);
      }
    }
  }

  private async write(queue: Queue, errands: [string, Errand][]): Promise<void> {
    const { driver } = this.broker;
    const adds = errands.flatMap(([jobId, errand]) => {
      if (errand.kind !== 'add') return [];
      // The id is ours, so a repeated add makes no second job. The attempts are for a node that fails to store an outcome.
      const opts = { jobId, priority: MIDDLE_PRIORITY - errand.priority, attempts: MOST_DELIVERIES };
      return { name: queue.name, data: errand.order, opts };
    });
    if (adds.length > 0) await queue.addBulk(adds);

    const removals = errands.filter(([, { kind }]) => kind === 'remove').map(([id]) => id);
    const held = new Set(removals.length > 0 ? await driver.remove(queue, removals) : []);
    const cancels = errands.flatMap(([id, errand]) =>
      errand.kind === 'cancel' || (errand.kind === 'remove' && held.has(id)) ? { id, how: errand.how } : [],
    );
    for (let from = 0; from < cancels.length; from += IDS_IN_A_SIGNAL) {
      const some = cancels.slice(from, from + IDS_IN_A_SIGNAL);
      await Promise.all(some.map(({ id, how }) => mark(queue, id, { cancel: how })));
      await driver.signal(CANCELS, some.map(({ id }) => id).join(' '));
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
