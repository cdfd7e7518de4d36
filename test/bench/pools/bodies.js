// What every pool runs on its threads.

const STEPS_PER_UNIT = 570_000;

export const double = (n) => n * 2;

export const price = ({ id, item, count, each }) => ({ id, item, total: count * each });

export const probe = (bytes) => bytes.length + bytes[0] + bytes[bytes.length - 1];

/** About 1 ms a unit. Counted in steps, since a loop that watched the clock would gain from losing its core. */
export function burn({ id, units }) {
  let state = 1;
  for (let step = units * STEPS_PER_UNIT; step > 0; step--) {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
  }
  return id + state;
}
