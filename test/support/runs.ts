const { CALLBOARD_RUNS } = process.env;
const FACTOR = Number(CALLBOARD_RUNS || 1);
if (!Number.isInteger(FACTOR) || FACTOR < 1) {
  throw new RangeError(`CALLBOARD_RUNS must be a whole number from 1, not "${CALLBOARD_RUNS}".`);
}

/** How often a property runs: `usual` times, multiplied by the environment's `CALLBOARD_RUNS`. */
export const runs = (usual: number) => usual * FACTOR;

/** The time limit of a test that uses `runs`. It only turns a hang into a failure. */
export const PROPERTY_TIMEOUT = Math.min(120_000 * FACTOR, 2 ** 31 - 1);
