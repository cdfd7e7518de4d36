import type { AnyStateMachine, Observer, StateValue, Subscription } from 'xstate';
import { check, Flag, isPlain, Listeners, type TaskNode, type Watcher, warnOnce, xstate } from '../../core/index.js';

/** The part of a snapshot that is data, and so can cross between threads. */
export interface SnapshotData {
  readonly value: StateValue;
  readonly context: unknown;
  readonly status: 'active' | 'done' | 'error' | 'stopped';
  readonly output?: unknown;
  readonly error?: unknown;
}

export type Subscriber = Observer<SnapshotData> | ((snapshot: SnapshotData) => void);

/** Leaves out what cannot be cloned, such as the functions of a spawned child. */
function portable(value: unknown, seen = new Set<unknown>()): unknown {
  try {
    structuredClone(value);
    return value;
  } catch {
    if (typeof value !== 'object' || value === null || seen.has(value)) return undefined;
    seen.add(value);
    if (Array.isArray(value)) return value.map((item) => portable(item, seen));
    if (!isPlain(value)) return undefined;
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, portable(item, seen)]));
  }
}

function warnOfLoss(context: unknown): void {
  const [key] = Object.entries(Object(context)).find(([, item]) => portable(item) !== item) ?? [];
  warnOnce(
    `A statechart's snapshot crosses between threads without what cannot be cloned in its ${key ? `context.${key}` : 'output'}. ` +
      'Keep only data there, and start children with invoke or spawnChild.',
  );
}

/** Passes a snapshot's data to `send`, which throws for a value that cannot cross. */
export function sendSnapshot(
  { value, context, status, output }: SnapshotData,
  send: (data: SnapshotData) => void,
): void {
  try {
    send(output === undefined ? { value, context, status } : { value, context, status, output });
  } catch {
    warnOfLoss(context);
    send({ value, context: portable(context), status, output: portable(output) });
  }
}

/** A snapshot again. With its machine it has every method, and without it only `matches`. */
export function reviveSnapshot(data: SnapshotData, machine: AnyStateMachine | undefined): SnapshotData {
  if (machine) return machine.resolveState(data as Parameters<AnyStateMachine['resolveState']>[0]);
  return Object.assign(data, { matches: (state: StateValue) => xstate().matchesState(state, data.value) });
}

/** The snapshots of a statechart, across its lives, for those who subscribe to its ref. */
export class Feed implements Watcher {
  private latest: SnapshotData | undefined = undefined;
  private listeners: Listeners<{ next: [SnapshotData]; end: [] }> | undefined = undefined;

  constructor(
    private readonly task: TaskNode,
    /** Stands in until the machine has started. */
    private readonly initial: () => SnapshotData,
  ) {
    task.watch(this);
  }

  get snapshot(): SnapshotData {
    this.latest ??= this.initial();
    const { state, outcome } = this.task;
    if (state === 'faulted' && this.latest.status !== 'error') {
      this.latest = { ...this.latest, status: 'error', error: outcome };
    } else if (this.task.isDone && this.latest.status === 'active') this.latest = { ...this.latest, status: 'stopped' };
    return this.latest;
  }

  publish(snapshot: SnapshotData): void {
    this.latest = snapshot;
    this.listeners?.emit('next', snapshot);
  }

  subscribe(subscriber: Subscriber): Subscription {
    if (typeof subscriber !== 'object' || subscriber === null) check.callable(subscriber, 'observer');
    const observer = typeof subscriber === 'function' ? { next: subscriber } : subscriber;
    const { task } = this;
    const finish = (): void => {
      if (task.state !== 'faulted') observer.complete?.();
      else if (observer.error) {
        task.mark(Flag.Observed);
        observer.error(task.outcome);
      }
    };
    if (task.isDone) {
      finish();
      return { unsubscribe() {} };
    }
    this.listeners ??= new Listeners((error) => task.owner.runtime.events.report(error, task));
    const removers = [this.listeners.on('next', (next) => observer.next?.(next)), this.listeners.on('end', finish)];
    return {
      unsubscribe() {
        for (const remove of removers) remove();
      },
    };
  }

  taskEnded(): void {
    this.listeners?.emit('end');
    this.listeners = undefined;
  }
}
