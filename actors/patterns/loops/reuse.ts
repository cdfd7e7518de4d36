import { serialize } from 'node:v8';
import { warnOnce } from '../../../core/index.js';

/** A value that repeats may be a constant, so it is compared, but only this often. */
const MOST_LOOKS = 4;

function isSameMemory(a: unknown, b: object): boolean {
  if (!ArrayBuffer.isView(b) || !ArrayBuffer.isView(a)) return a === b;
  return a.buffer === b.buffer && a.byteOffset === b.byteOffset && b.buffer instanceof ArrayBuffer;
}

/** Notices one object that stands for several items or results, which are copied only a chunk at a time. */
export class ReuseWatch {
  private last: unknown = undefined;
  private contents: Buffer | undefined = undefined;
  private looks = 0;

  constructor(private readonly what: 'items' | 'results') {}

  see(value: unknown): void {
    if (typeof value !== 'object' || value === null || this.looks === MOST_LOOKS) return;
    if (isSameMemory(this.last, value)) this.compare(value);
    else this.contents = undefined;
    this.last = value;
  }

  private compare(value: object): void {
    const before = this.contents;
    this.looks++;
    try {
      this.contents = serialize(value);
    } catch {
      // What cannot cross is reported when it has to.
      return;
    }
    if (!before || before.equals(this.contents)) return;
    warnOnce(
      `A parallel loop got one changing object for several ${this.what}. They are copied a chunk at a time, so some ` +
        'arrive with a later value. Make a new object or buffer for each.',
    );
  }
}
