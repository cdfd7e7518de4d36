import { type Backend, type Call, refusals } from './store.js';

/** The results of some calls in a row, or the error that `count` of them share. */
export type Part = { readonly results: unknown[] } | { readonly error: unknown; readonly count: number };

/** How many calls the parts answer. */
export const countOf = (parts: readonly Part[]): number =>
  parts.reduce((sum, part) => sum + ('results' in part ? part.results.length : part.count), 0);

/**
 * Makes the calls in order, as far as the backend goes. If the database refuses the batch, it is split until only the
 * guilty calls fail.
 */
export async function applyIsolating(backend: Backend, calls: readonly Call[]): Promise<Part[]> {
  try {
    return [{ results: await backend.apply(calls) }];
  } catch (error) {
    if (calls.length === 1 || !refusals.has(error as Error)) return [{ error, count: calls.length }];
    const half = calls.length >> 1;
    const first = await applyIsolating(backend, calls.slice(0, half));
    return countOf(first) < half ? first : [...first, ...(await applyIsolating(backend, calls.slice(half)))];
  }
}
