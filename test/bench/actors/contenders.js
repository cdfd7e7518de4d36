import { timed } from '../harness/measure.js';

/** The library, the benchmark's actors and a dispatcher. */
export async function loadCallboard() {
  const library = await import('#callboard');
  return { ...library, ...(await import('./callboard-actors.js')), dispatcher: library.createDispatcher() };
}

/** The milliseconds of a second pass, after one to warm up. `verify` gets the result of each. */
export async function warmTime(pass, verify) {
  verify(await pass());
  const { result, ms } = await timed(pass);
  verify(result);
  return ms;
}
