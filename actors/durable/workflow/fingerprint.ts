import { createHash } from 'node:crypto';
import { encode } from '../../encoding/values.js';

/** A short digest of a call's input, in its stored form. */
export const fingerprintOf = (stored: string, ...more: unknown[]): string =>
  createHash('sha256').update(JSON.stringify(more)).update(stored).digest('base64').slice(0, 16);

/** A job's input need only cross to a thread. If it has no stored form, it has no fingerprint. */
export function jobFingerprintOf(job: string, input: unknown): string | undefined {
  try {
    return fingerprintOf(encode(input, Infinity, 'An input'), job);
  } catch {
    return undefined;
  }
}
