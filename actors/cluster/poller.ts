import type { Deadline, Runtime } from '../../core/index.js';

/** Work that runs when asked, and after each `period` besides. It never overlaps itself, so requests form batches. */
export class Poller {
  /** The run that has been asked for and has not begun. */
  private next: Promise<void> | undefined = undefined;
  private last = Promise.resolve();
  private isStopped = false;
  private deadline: Deadline | undefined = undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly period: number,
    private readonly work: () => Promise<void>,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** Resolves at the end of a run that begins after this call, whether or not it fails. */
  readonly request = (): Promise<void> => {
    this.next ??= this.last.then(() => this.run());
    this.last = this.next;
    return this.next;
  };

  stop(): void {
    this.isStopped = true;
    this.deadline?.cancel();
  }

  private async run(): Promise<void> {
    this.deadline?.cancel();
    await new Promise<void>((resolve) => this.runtime.scheduler.turn(resolve));
    this.next = undefined;
    if (!this.isStopped) await this.work().catch(this.onError);
    if (!this.isStopped) this.deadline = this.runtime.clock.after(this.period, this.request, true);
  }
}
