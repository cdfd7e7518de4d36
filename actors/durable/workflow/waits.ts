import { NOWHERE, OrderedQueue, type QueueEntry, TimeoutError } from '../../../core/index.js';
import { encodeThrown } from '../../encoding/values.js';
import type { Inbox } from '../engine/inbox.js';
import type { Message } from '../store/store.js';
import { type Agenda, Occurrence, type Outcome } from './agenda.js';
import type { Operation } from './operation.js';

interface Wait extends QueueEntry<Wait> {
  readonly operation: Operation;
  occurrence: Occurrence | undefined;
}

/** The receives of one type, oldest first. Only the first can have a message. */
class Line extends OrderedQueue<Wait> {
  served: Wait | undefined;

  constructor() {
    super((a, b) => a.operation.index < b.operation.index);
  }
}

function outcomeOf({ purpose, name }: Operation, message: Message | undefined): Outcome {
  if (message) return { state: 'completed', value: message.payload, detail: message.number };
  if (purpose.kind !== 'receive') return { state: 'completed' };
  const error = new TimeoutError(`No message "${name}" came within its timeout of ${purpose.ms} ms.`);
  return { state: 'faulted', value: encodeThrown(error, Infinity) };
}

/** Keeps on the agenda, for each sleep and receive that is waited for, what will end it. */
export class Waits {
  private readonly waits = new Map<Operation, Wait>();
  private readonly lines = new Map<string, Line>();

  constructor(
    private readonly agenda: Agenda,
    private readonly inbox: Inbox,
  ) {}

  get isReceiving(): boolean {
    return this.lines.size > 0;
  }

  review(operation: Operation, isPending: boolean): void {
    const known = this.waits.get(operation);
    if (!!known === (isPending && !operation.isDormant && !operation.isAnswering)) {
      // Its handler may have turned a message down.
      if (known && 'handler' in operation.purpose) this.serve(operation.name);
      return;
    }
    const wait = known ?? { operation, occurrence: undefined, place: NOWHERE, ahead: undefined, behind: undefined };
    if (known) this.waits.delete(operation);
    else this.waits.set(operation, wait);
    this.schedule(wait, undefined);
    if (operation.purpose.kind !== 'receive') return;
    const { name } = operation;
    const line = this.lines.get(name) ?? new Line();
    if (!line.remove(wait)) line.add(wait);
    if (line.size > 0) this.lines.set(name, line);
    else this.lines.delete(name);
    this.serve(name);
  }

  /** Gives the first receive of that type the first message. One that was sent in time wins, however late anybody looks. */
  serve(type: string): void {
    const line = this.lines.get(type);
    const first = line?.peek();
    if (!line || !first) return;
    const message = this.inbox.first('message', type);
    if (line.served) this.schedule(line.served, undefined);
    line.served = message && message.at <= first.operation.dueAt ? first : undefined;
    if (line.served) this.schedule(first, message);
  }

  private schedule(wait: Wait, message: Message | undefined): void {
    const { operation } = wait;
    const time = message?.at ?? operation.dueAt;
    if (wait.occurrence) this.agenda.remove(wait.occurrence);
    wait.occurrence = undefined;
    if (time === Infinity || this.waits.get(operation) !== wait) return;
    wait.occurrence = new Occurrence(operation, time, () => outcomeOf(operation, message), message);
    this.agenda.add(wait.occurrence);
  }
}
