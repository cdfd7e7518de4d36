import type { Clock } from '../../core/index.js';
import type { Broker } from './broker.js';
import type { Note } from './messages.js';

/** The least time, in milliseconds, between two posts to one inbox. Under load, it makes their batches. */
const SPACING = 2;
const BATCH_CHARACTERS = 8 * 2 ** 20;

interface Batch {
  readonly notes: Note[];
  characters: number;
  readonly posted: Promise<void>;
}

/** A node's notes on their way to clients: in order for each inbox, and dropped if the server is away. */
export class Notes {
  /** For each inbox, the batch that can still grow. */
  private readonly open = new Map<string, Batch>();
  /** For each inbox, when the next post may begin. */
  private readonly lines = new Map<string, Promise<void>>();

  constructor(
    private readonly clock: Clock,
    private readonly broker: Broker,
  ) {}

  /** Resolves once the note is posted or dropped. */
  send(inbox: string, note: Note): Promise<void> {
    let batch = this.open.get(inbox);
    if (!batch || batch.characters > BATCH_CHARACTERS) batch = this.begin(inbox);
    batch.notes.push(note);
    batch.characters += note[0].length + (note[2]?.length ?? 0);
    return batch.posted;
  }

  async flush(): Promise<void> {
    await Promise.all(this.lines.values());
  }

  private begin(inbox: string): Batch {
    const notes: Note[] = [];
    const posted = (this.lines.get(inbox) ?? Promise.resolve()).then(() => {
      if (this.open.get(inbox) === batch) this.open.delete(inbox);
      return this.broker.driver.post(inbox, JSON.stringify(notes)).catch(this.broker.onError);
    });
    const line: Promise<void> = posted.then(async () => {
      await new Promise<void>((resolve) => this.clock.after(SPACING, resolve));
      if (this.lines.get(inbox) === line) this.lines.delete(inbox);
    });
    const batch: Batch = { notes, characters: 0, posted };
    this.open.set(inbox, batch);
    this.lines.set(inbox, line);
    return batch;
  }
}
