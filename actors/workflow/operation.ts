import { type CancelledError, type ScopeNode, TaskNode } from '../../core/index.js';
import type { Definition } from './definition.js';
import type { StepWork } from './step.js';
import type { StepOptions } from './workflow-context.js';

/** What an operation is to do. */
export type Purpose =
  | { readonly kind: 'step' | 'undo'; readonly work: StepWork }
  | { readonly kind: 'sleep' | 'receive'; readonly ms: number }
  | { readonly kind: 'child'; readonly definition: Definition; readonly input: string; id: string | undefined };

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

  constructor(
    owner: ScopeNode,
    readonly key: number,
    readonly name: string,
    readonly purpose: Purpose,
    readonly options: StepOptions<unknown>,
    public since: number,
    private readonly onCancel: (operation: Operation, cancellation: CancelledError) => void,
  ) {
    super(owner);
    if ('ms' in purpose) this.dueAt = since + purpose.ms;
    this.step('start');
  }

  /** A wait has no effect, so it can end at once and needs no record of that. */
  get isWait(): boolean {
    return 'ms' in this.purpose;
  }

  protected override interrupt(cancellation: CancelledError): void {
    this.onCancel(this, cancellation);
  }
}
