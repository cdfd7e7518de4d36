import {
  type CancelledError,
  codec,
  Flag,
  type Isolation,
  type JobDefinition,
  JobTask,
  type Packed,
  type ScopeNode,
  type TaskNode,
  type Watcher,
} from '../../core/index.js';
import { type ChildOptions, type Exit, Member, NORMAL, type Parent } from './member.js';
import { SupervisorScope } from './supervisor-scope.js';

/** A long-running job. Each life is one dispatch, on a thread of its own. */
export class SupervisedJob extends Member implements Watcher {
  private readonly childScope: SupervisorScope = new SupervisorScope(this);
  private input: Packed = undefined;
  private current: TaskNode | undefined = undefined;

  constructor(
    owner: ScopeNode,
    parent: Parent | undefined,
    override readonly options: ChildOptions & { readonly isolation?: Isolation | undefined },
    private readonly job: JobDefinition,
  ) {
    super(owner, parent, options);
  }

  get name(): string {
    return this.options.name ?? this.job.name;
  }

  override get scope(): ScopeNode {
    return this.childScope;
  }

  override get owesWork(): boolean {
    return false;
  }

  /** Takes the input, as it is now, for every life. */
  submitWith(input: unknown): this {
    try {
      this.input = codec.keep(input, 'input', this.name);
    } catch (error) {
      this.refuse('fault', error as Error);
      return this;
    }
    return this.submit();
  }

  halt(cancellation: CancelledError, kill: boolean): void {
    this.current?.request(cancellation, kill);
  }

  taskEnded(run: TaskNode): void {
    this.current = undefined;
    // A cancel is the only way to stop a job, so after `stop()` it is the orderly end.
    const isStopped = run.state === 'cancelled' && this.isLeaving && !this.cancelRequested;
    this.exited(isStopped ? NORMAL : (run as Exit));
  }

  protected begin(): void {
    const { grace, isolation } = this.options;
    const options = { name: this.name, grace, isolation, thread: 'dedicated' as const };
    const run = new JobTask(this.childScope, this.job, options).submitWith(this.input);
    this.current = run;
    run.mark(Flag.Observed);
    run.on('progress', (value) => this.reportProgress(value));
    run.on('state', () => run.state === 'running' && this.up());
    run.watch(this);
  }

  protected windDown(): void {
    this.current?.cancel('it is being stopped.');
  }

  protected override release(): void {
    this.childScope.finishScope();
  }
}
