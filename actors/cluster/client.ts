import { randomBytes } from 'node:crypto';
import { ClosedError, type DispatchOptions, type ScopeNode, type TaskContext } from '../../core/index.js';
import { encode } from '../encoding/values.js';
import { Broker, CLOSING_WAIT, within } from './broker.js';
import { Daemon, type Service } from './daemon.js';
import { ClusterError } from './errors.js';
import { MOST_DELIVERIES, type Note, type Outcome, POLL, Status } from './messages.js';
import { Outbox, type Sender } from './outbox.js';
import { Poller } from './poller.js';
import { type Courier, RemoteTask } from './remote-task.js';

/** How many jobs one poll looks up. With more in progress, they take turns. */
const POLLED = 200;

/** Why a job that BullMQ has failed, for the reason in `text`, has no outcome. */
const whyFailed = (text: string): string =>
  /stalled/.test(text)
    ? `${MOST_DELIVERIES} nodes in a row died or lost their lease under it. It may be what ends them. (${text})`
    : `it ran ${MOST_DELIVERIES} times, and the server did not take its outcome. (${text})`;

/** The inside of a cluster: it sends attempts out, and brings what is heard of them to their tasks. */
export class Client implements Service, Courier, Sender {
  readonly daemon: Daemon;
  private readonly broker: Broker;
  private readonly outbox: Outbox;
  private readonly reading: Poller;
  private readonly polling: Poller;
  private readonly token = randomBytes(12).toString('hex');
  private readonly inbox = `callboard_${this.token}`;
  private readonly tasks = new Set<RemoteTask>();
  /** The tasks that have an attempt in progress, by its id. */
  private readonly tickets = new Map<string, RemoteTask>();
  /** An id ends with an index into this, so that a job can be removed after its task is forgotten. */
  private readonly jobs: string[] = [];
  private count = 0;
  private isOpen = false;

  constructor(
    private readonly scope: ScopeNode,
    url: URL,
    readonly maxValueSize: number,
  ) {
    const { runtime } = scope;
    this.broker = new Broker(runtime, url, () => this.daemon.task);
    this.outbox = new Outbox(runtime, this.broker, this);
    this.reading = new Poller(runtime, POLL, () => this.read(), this.broker.onError);
    this.polling = new Poller(runtime, POLL, () => this.poll(), this.broker.onError);
    this.daemon = new Daemon(scope, 'cluster', this);
  }

  async open(ctx: TaskContext): Promise<void> {
    await this.broker.open(this.inbox, this.reading.request);
    this.isOpen = true;
    void this.reading.request();
    void this.polling.request();
    ctx.signal.addEventListener('abort', () => {
      // A cancel of the scope reaches the tasks by itself, and spares the shielded ones.
      if (!this.scope.cancellation) for (const task of [...this.tasks]) task.cancel(ctx.signal.reason);
    });
  }

  async finish(): Promise<void> {
    await Promise.all([...this.tasks].map((task) => task.wait()));
    if (this.isOpen) await within(this.scope.runtime.clock, CLOSING_WAIT, this.outbox.poller.request());
    for (const poller of [this.outbox.poller, this.reading, this.polling]) poller.stop();
    await this.broker.close();
  }

  dispatch<O>(job: string, input: unknown, options: DispatchOptions): RemoteTask<O> {
    const task = new RemoteTask<O>(this.scope, this, job, options);
    const isClosed = this.daemon.isClosing || this.daemon.task.cancelRequested;
    if (isClosed && (!this.scope.cancellation || options.shield)) {
      task.refuse('fault', new ClosedError(`"${task.name}" cannot start: the cluster is closed. Connect again.`));
    } else {
      this.tasks.add(task);
      task.submitWith(input);
    }
    return task;
  }

  send(task: RemoteTask): void {
    if (!this.jobs.includes(task.job)) this.jobs.push(task.job);
    const id = `${this.token}-${++this.count}-${this.jobs.indexOf(task.job)}`;
    task.ticket = id;
    this.tickets.set(id, task);
    const order = { inbox: this.inbox, terms: encode(task.terms, Infinity, 'The options'), input: task.input };
    this.outbox.add(id, task.job, order, task.options.priority ?? 0);
  }

  stop({ ticket, job }: RemoteTask, kill: boolean): void {
    if (ticket) this.outbox.cancel(ticket, job, kill);
  }

  ended(task: RemoteTask): void {
    this.tasks.delete(task);
    this.forgetAttempt(task);
  }

  stuck(error: unknown): void {
    this.broker.onError(error);
    // A full server drops notes, and only the collecting of outcomes makes room.
    void this.polling.request();
  }

  refused(id: string, error: unknown): void {
    const task = this.tickets.get(id);
    const { message } = this.broker.explain(error);
    task?.step('fault', new ClusterError(`"${task.name}" cannot be queued. Give it a smaller input. ${message}`));
  }

  private forgetAttempt(task: RemoteTask): void {
    if (!task.ticket) return;
    this.tickets.delete(task.ticket);
    this.outbox.remove(task.ticket, task.job);
    task.ticket = undefined;
  }

  private deliver(note: Note): void {
    const [id, kind] = note;
    const task = this.tickets.get(id);
    if (kind !== 'started' && kind !== 'progress') {
      if (task) this.forgetAttempt(task);
      else this.outbox.remove(id, this.jobs[Number(id.split('-').at(-1))] as string);
    }
    task?.heard(note);
  }

  private async read(): Promise<void> {
    for (const text of await this.broker.driver.take(this.inbox)) {
      for (const note of JSON.parse(text) as Note[]) this.deliver(note);
    }
  }

  /** Finds the attempts that have ended with no note. */
  private async poll(): Promise<void> {
    const due: [string, RemoteTask][] = [];
    for (const entry of this.tickets) if (!this.outbox.isAdding(entry[0]) && due.push(entry) === POLLED) break;
    for (const [id, task] of due) {
      this.tickets.delete(id);
      this.tickets.set(id, task);
    }
    const found: [id: string, status: number, text: string][] = [];
    // One at a time, so that the poll never takes the connections from the work.
    for (const [id, { job }] of due) {
      if (!this.tickets.has(id)) continue;
      const [status, text] = (await this.broker.queue(job).getBackend().isFinished(id, true)) as [number, string];
      if (status !== Status.Unfinished) found.push([id, status, text]);
    }
    // A node posts a job's progress before it stores the outcome, so this puts the progress first.
    if (found.length > 0) await this.reading.request();
    for (const [id, status, text] of found) {
      const task = this.tickets.get(id);
      if (!task) continue;
      if (status === Status.Completed) this.deliver([id, ...(JSON.parse(text) as Outcome)]);
      else {
        this.forgetAttempt(task);
        task.lost(
          status === Status.Failed
            ? whyFailed(text)
            : 'it is gone from its queue. Keep the data of the server across restarts, and let it evict none.',
        );
      }
    }
  }
}
