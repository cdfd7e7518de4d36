import { warnOnce } from '../../../core/index.js';
import { encode } from '../../encoding/values.js';

/**
 * Warns of a handler whose state was changed after it had ended, since that change is lost. To see one takes another
 * encoding, so of each method only the first call is watched, until the actor leaves memory.
 */
export class LateChanges {
  private readonly byMethod = new Map<string, { readonly state: object; readonly stored: string }>();

  constructor(private readonly actor: string) {}

  isWatching(method: string): boolean {
    return this.byMethod.has(method);
  }

  watch(method: string, state: object, stored: string): void {
    if (!this.isWatching(method)) this.byMethod.set(method, { state, stored });
  }

  report(): void {
    for (const [method, { state, stored }] of this.byMethod)
      if (!isStoredAs(state, stored))
        warnOnce(
          `The state was changed after the handler "${this.actor}.${method}" had ended, and that change is not stored. Await all that the method starts, or set a timer.`,
        );
  }
}

function isStoredAs(state: object, stored: string): boolean {
  try {
    return encode(state, Infinity, 'A state') === stored;
  } catch {
    return false;
  }
}
