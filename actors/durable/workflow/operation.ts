import { type CancelledError, Flag, type ScopeNode, TaskNode } from '../../../core/index.js';
import type { NewEntry } from '../engine/claim.js';
import type { Definition } from '../engine/definition.js';
import type { StepWork } from '../engine/step.js';
import type { Message } from '../store/store.js';
import type { StepOptions } from './workflow-context.js';

/** What an operation is to do. */
export type Purpose =
  | { readonly kind: 'step' | 'undo'; readonly work: StepWork }
  | { readonly kind: 'sleep' | 'receive'; readonly ms: number }
  | { readonly kind: 'child'; readonly definition: Definition; readonly input: string; id: string | undefined };

/** Something that could be recorded next, and when it came about. */
export interface News {
  readonly time: number;
  readonly operation: Operation;
  readonly entry: Omit<NewEntry, 'kind' | 'name'>;
  readonly message?: Message;
}

/** The pass of a body that an operation belongs to. */
export interface Pass extends ScopeNode {
  /** Throws unless the body is running. */
  mustBeOpen(method: string): void;
  stop(operation: Operation, cancellation: CancelledError): void;
}

type Watcher = Parameters<TaskNode['watch']>[0];

/**
 * Something that a workflow's body has started, as the body sees it. It moves only when the history
 * says so. If the run is parked it never ends, and is simply forgotten together with the body.
 */
export class Operation extends TaskNode {
  /** When it is next due: a wait's deadline, or the time of a step's next attempt. */
  dueAt = -Infinity;
  attempt = 1;
  /** Whether a child's run has been made. */
  isStarted = false;
  /** Set once it has been asked to stop. */
  cancellation: CancelledError | undefined;
  /** The combinators that it has been passed to. */
  private followers: TaskNode[] | undefined;

  constructor(
    private readonly pass: Pass,
    readonly key: number,
    readonly name: string,
    readonly purpose: Purpose,
    readonly options: StepOptions<unknown>,
    public since: number,
  ) {
    super(pass);
    if ('ms' in purpose) this.dueAt = since + purpose.ms;
    this.step('start');
  }

  /** A wait has no effect, so it can end at once and needs no record of that. */
  get isWait(): boolean {
    return 'ms' in this.purpose;
  }

  /** Whether the body awaits it, by itself or through a combinator that has not ended. */
  get isAwaited(): boolean {
    return [this, ...(this.followers ?? [])].some((task) => !task.isDone && task.flags & Flag.Observed);
  }

  override watch(watcher: Watcher): void {
    if (watcher instanceof TaskNode)
      this.followers = [...(this.followers ?? []).filter(({ isDone }) => !isDone), watcher];
    super.watch(watcher);
  }

  /** This comes ahead of the machine, so that a cancel from outside the body changes nothing. */
  protected override withdraw(): void {
    this.pass.mustBeOpen('cancel');
  }

  protected override interrupt(cancellation: CancelledError): void {
    this.pass.stop(this, cancellation);
  }
}
