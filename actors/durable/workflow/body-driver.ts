import { type TaskNode, TimeoutError } from '../../../core/index.js';
import { decode, encodeThrown } from '../../encoding/values.js';
import type { Claim } from '../engine/claim.js';
import type { Definition } from '../engine/definition.js';
import { judge, type StepWork, startAttempt } from '../engine/step.js';
import { callBody } from './body-api.js';
import { Children } from './children.js';
import { Execution } from './execution.js';
import { messagesOf, type Script, scriptOf } from './history.js';
import type { News, Operation } from './operation.js';
import type { Body } from './workflow-context.js';

/** The event loop gets a turn after this many entries of a replay. */
const REPLAY_SLICE = 256;

/** Takes a claimed run of a function from its history to its next long wait, or to its end. */
export class BodyDriver {
  private readonly execution: Execution;
  private script: Script;
  /** The steps whose attempts are running, or have ended and are not recorded yet. */
  private readonly attempts = new Map<Operation, TaskNode | undefined>();
  private finished: News[] = [];
  private readonly children: Children;

  constructor(
    private readonly claim: Claim,
    private readonly body: Body,
    private readonly learn: (child: Definition) => void,
  ) {
    this.execution = new Execution(claim.host.shadow, claim.run);
    this.script = scriptOf(claim.run.history);
    this.children = new Children(claim, this.execution);
  }

  async drive(): Promise<void> {
    const { claim, execution } = this;
    await this.takeRetry();
    await this.replay();
    // A body that continues as new at once would never get to hear of a cancel.
    const isEmpty = execution.verdict?.state === 'renewed' && this.script.entries.length === 0;
    const cancel = isEmpty && claim.inbox.find(({ kind }) => kind === 'cancel');
    if (cancel) return claim.finish({ state: 'cancelled', error: decode(cancel.payload) }, []);
    while (!execution.verdict) {
      await claim.refresh();
      execution.checkForeignAwait();
      if (await this.takeCancel()) continue;
      const dueAt = this.launch();
      // A message that was sent in time may not have been announced yet.
      if (dueAt <= claim.host.now() && this.isReceiving) await claim.fetchMail();
      const isFreeToLeave = claim.isLeaving && this.attempts.size === 0;
      if (!isFreeToLeave && (await this.record())) continue;
      if (!(await claim.idle(dueAt, this.attempts.size > 0))) return;
    }
    const { verdict } = execution;
    const fault = { kind: 'fault', name: '', state: 'faulted' } as const;
    await claim.finish(
      verdict,
      verdict.state === 'faulted' ? [claim.entry({ ...fault, value: JSON.stringify(execution.rewound) })] : [],
    );
  }

  private get isReceiving(): boolean {
    return [...this.execution.pending.values()].some(({ purpose }) => purpose.kind === 'receive');
  }

  private async takeRetry(): Promise<void> {
    const { claim } = this;
    const retry = claim.inbox.findLast(({ kind }) => kind === 'retry');
    if (!retry) return;
    const entry = await claim.takeRetry(retry, messagesOf(this.script.rewound));
    this.script = scriptOf([...claim.run.history, entry]);
  }

  private async replay(): Promise<void> {
    const { claim, execution } = this;
    const { host } = claim;
    await execution.window(() => callBody(this.body, execution, host.maxValueSize, this.learn));
    for (const [index, entry] of this.script.entries.entries()) {
      if (index % REPLAY_SLICE === REPLAY_SLICE - 1)
        await new Promise<void>((resolve) => host.runtime.scheduler.turn(resolve));
      await execution.hear(entry);
    }
  }

  private async takeCancel(): Promise<boolean> {
    const { claim, execution } = this;
    const cancel = execution.heedsCancel && claim.inbox.find(({ kind }) => kind === 'cancel');
    if (!cancel) return false;
    const entry = claim.entry({ kind: 'cancel', name: '', state: 'completed', value: cancel.payload });
    await claim.commit([entry], { consumed: [cancel.number] });
    await execution.hear(entry);
    return true;
  }

  /** Starts and cancels the attempts that are due, and returns when anything next is. */
  private launch(): number {
    const { claim, attempts } = this;
    const now = claim.host.now();
    let next = Infinity;
    for (const operation of this.execution.pending.values()) {
      const { purpose, cancellation, dueAt } = operation;
      if (purpose.kind === 'child') continue;
      if (attempts.has(operation)) {
        if (cancellation) attempts.get(operation)?.cancel(cancellation);
      } else if ('ms' in purpose || (dueAt > now && !cancellation)) next = Math.min(next, dueAt);
      else if (cancellation) this.refuse(operation, 'cancelled', cancellation);
      else if (claim.takeoverError && purpose.kind === 'step') this.refuse(operation, 'faulted', claim.takeoverError);
      else if (!claim.isLeaving) this.attempt(operation, purpose.work);
    }
    return next;
  }

  private refuse(operation: Operation, state: 'cancelled' | 'faulted', error: unknown): void {
    const { host } = this.claim;
    this.attempts.set(operation, undefined);
    this.finished.push({
      time: host.now(),
      operation,
      entry: { state, value: encodeThrown(error, host.maxValueSize) },
    });
  }

  private attempt(operation: Operation, work: StepWork): void {
    const { claim } = this;
    const { host } = claim;
    const { key, name, options, attempt, purpose } = operation;
    const since = host.now();
    // After a retry the body may take another path, where the same number is another step's.
    const idempotencyKey = this.execution.digest(purpose.kind, this.script.redos, key, name).slice(0, 32);
    const task = startAttempt(
      claim,
      work,
      { ...options, name: purpose.kind === 'undo' ? `undo ${name}` : name },
      attempt,
      idempotencyKey,
    );
    this.attempts.set(operation, task);
    const taskEnded = (): void => {
      // An attempt that this engine has cut short is as good as not made. The next owner makes it.
      if (claim.ctx.cancelRequested && task.state !== 'completed') this.attempts.delete(operation);
      else {
        const { state, value, delay } = judge(
          task,
          operation.cancellation ? undefined : options.retry,
          attempt,
          host.maxValueSize,
        );
        const time = host.now();
        this.finished.push({
          time,
          operation,
          entry: {
            state,
            value,
            since,
            detail: delay === undefined ? null : Math.min(time + delay, Number.MAX_SAFE_INTEGER),
          },
        });
      }
      claim.wake();
    };
    task.watch({ taskEnded });
  }

  /** Commits what has happened and then tells the body. Returns false if nothing has. */
  private async record(): Promise<boolean> {
    const { claim, execution } = this;
    const { news, creates, sends } = this.children.survey(this.script);
    for (const item of this.finished) news.push(item);
    for (const operation of execution.pending.values()) {
      const item = operation.isWait && this.newsOfWait(operation);
      if (item) news.push(item);
    }
    news.sort((a, b) => a.time - b.time || (a.message?.number ?? 0) - (b.message?.number ?? 0));
    // The body may cancel a wait on hearing anything, so a wait ends only at the head of a batch: no message is taken in vain.
    const cut = news.findIndex(({ operation }, index) => index > 0 && operation.isWait);
    const batch = cut < 0 ? news : news.slice(0, cut);
    if (batch.length + sends.length === 0) return false;
    const taken = new Set(batch);
    this.finished = this.finished.filter((item) => !taken.has(item));
    const entries = batch.map(({ operation: { purpose, key, name, since }, entry }) =>
      claim.entry({ kind: purpose.kind, key, name, since, ...entry }),
    );
    const consumed = batch.flatMap(({ message }) => message?.number ?? []);
    await claim.commit(
      entries,
      consumed.length + creates.length + sends.length > 0 ? { consumed, creates, sends } : undefined,
    );
    // A child whose id was taken must be known as such before the body can cancel it, and with it somebody else's run.
    if (creates.some(({ id, seed }) => id !== seed)) await claim.fetchMail();
    for (const { operation } of batch) this.attempts.delete(operation);
    for (const entry of entries) await execution.hear(entry);
    return true;
  }

  /** A message that was sent in time wins, however late anybody looks. */
  private newsOfWait(operation: Operation): News | undefined {
    const { host, inbox } = this.claim;
    const { purpose, name, dueAt } = operation;
    const message = purpose.kind === 'receive' && inbox.find(({ kind, type }) => kind === 'message' && type === name);
    if (message && message.at <= dueAt) {
      return {
        time: message.at,
        operation,
        message,
        entry: { state: 'completed', value: message.payload, detail: message.number },
      };
    }
    if (dueAt > host.now()) return undefined;
    if (purpose.kind !== 'receive') return { time: dueAt, operation, entry: { state: 'completed' } };
    const error = new TimeoutError(`No message "${name}" came within its timeout of ${purpose.ms} ms.`);
    return { time: dueAt, operation, entry: { state: 'faulted', value: encodeThrown(error, Infinity) } };
  }
}
