import { createTaskSource, type ScopeNode, type Task, type TaskContext } from '../../core/index.js';

/** The stages in the life of a cluster or a server. */
export interface Service {
  open(ctx: TaskContext): Promise<void>;
  /** Called after a close or a cancel, and after a failure to open. */
  finish(ctx: TaskContext): Promise<void>;
}

/** Runs a service as a daemon of a scope. */
export class Daemon {
  readonly task: Task<void>;
  /** Rejects, once the task has ended, if the service did not open. */
  readonly opened: Promise<void>;
  isClosing = false;
  private requestClose: (() => void) | undefined = undefined;

  constructor(scope: ScopeNode, name: string, service: Service) {
    let open: () => void;
    // Its jobs have the grace. It must itself live to pass on how they ended.
    this.task = scope.run((ctx) => this.live(ctx, service, open), { name, daemon: true, grace: Infinity });
    let isOpen = false;
    this.opened = new Promise((resolve, reject) => {
      open = () => {
        isOpen = true;
        resolve();
      };
      void this.task.wait().then(() => isOpen || reject(this.task.error));
    });
  }

  readonly close = async (): Promise<void> => {
    this.isClosing = true;
    this.requestClose?.();
    await this.task.wait();
  };

  private async live(ctx: TaskContext, service: Service, open: () => void): Promise<void> {
    try {
      await service.open(ctx);
      ctx.throwIfCancelled();
      const closing = createTaskSource(ctx, { name: `close of the ${this.task.name}` });
      this.requestClose = closing.complete;
      open();
      await closing.task.wait();
    } finally {
      this.isClosing = true;
      await service.finish(ctx);
    }
    ctx.throwIfCancelled();
  }
}
