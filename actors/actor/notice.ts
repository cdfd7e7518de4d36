import { Flag, type OrderedQueue, type TaskNode, type Watcher } from '../../core/index.js';
import { Message } from './message.js';

/** The life that watches, and what a notice needs of its cell. */
interface WatchingLife {
  readonly signal: AbortSignal;
  readonly task: {
    readonly mailbox: OrderedQueue<Message>;
    notices: number;
    afterMail(callback: () => void): void;
    changed(): void;
    recall(message: Message): void;
  };
}

/** The message that tells an actor of another's end. It goes past the mailbox's limit, and lapses with the watcher's life. */
export class Notice extends Message implements Watcher {
  private hasLapsed = false;
  private isWaiting = false;

  constructor(
    private readonly life: WatchingLife,
    private readonly watched: TaskNode,
    private readonly action: () => unknown,
  ) {
    super(`the end of ${watched.name}`, []);
  }

  /** Returns a function that stops watching. */
  begin(): () => void {
    const { signal } = this.life;
    if (!signal.aborted) {
      signal.addEventListener('abort', this.lapse);
      this.watched.watch(this);
    }
    return this.lapse;
  }

  taskEnded(): void {
    this.watched.mark(Flag.Observed);
    this.life.task.afterMail(() => {
      if (this.hasLapsed) return;
      this.renumber();
      this.isWaiting = true;
      this.life.task.notices++;
      this.life.task.mailbox.add(this);
      this.life.task.changed();
    });
  }

  override settle(): boolean {
    this.lapse();
    return false;
  }

  /** Stands in for a method. */
  readonly callback = (): unknown => {
    this.lapse();
    return this.action();
  };

  private readonly lapse = (): void => {
    if (this.isWaiting) this.life.task.notices--;
    this.isWaiting = false;
    this.hasLapsed = true;
    this.life.signal.removeEventListener('abort', this.lapse);
    this.watched.unwatch(this);
    this.life.task.recall(this);
  };
}
