// fast-check shrinks a list from its front, which shifts the meaning of every later choice. A schedule
// shrinks best by zeroing, since 0 is the calm choice, and zeros at its end can go.

/** Runs a candidate. If it still fails, gives the choices that it really made. */
export type Trial = (choices: readonly number[]) => Promise<readonly number[] | undefined>;

export function trimmed(choices: readonly number[]): number[] {
  return choices.slice(0, choices.findLastIndex((choice) => choice > 0) + 1);
}

/** Fewer surprises first, then shorter, then lower. */
export function isSimpler(a: readonly number[], b: readonly number[]): boolean {
  const surprises = (choices: readonly number[]): number => choices.filter(Boolean).length;
  const first = a.findIndex((choice, index) => choice !== b[index]);
  return (surprises(a) - surprises(b) || a.length - b.length || (a[first] ?? 0) - (b[first] ?? 0)) < 0;
}

/** Simpler lists, the boldest first. It reads the best so far anew for each, since any may replace it. */
export function* candidates(best: () => readonly number[]): Generator<number[]> {
  for (let length = 0; length < best().length; length = length * 2 || 1) yield best().slice(0, length);
  for (let size = best().length >> 1 || 1; size > 0; size >>= 1) {
    for (let start = 0; start < best().length; start += size) {
      const part = best().slice(start, start + size);
      if (part.some(Boolean)) yield [...best()].fill(0, start, start + size);
      yield best().toSpliced(start, size);
    }
  }
  for (let index = 0; index < best().length; index++) {
    for (let lower = 1; lower < Math.min(best()[index] ?? 0, 8); lower++) yield best().with(index, lower);
  }
}

/** Tries simpler schedules until none fails, or until `isSpent`. */
export async function shrink(choices: readonly number[], trial: Trial, isSpent: () => boolean): Promise<void> {
  let best = trimmed(choices);
  for (let before: number[] | undefined; before !== best; ) {
    before = best;
    for (const candidate of candidates(() => best)) {
      if (isSpent()) return;
      const made = await trial(candidate);
      if (made) best = trimmed(made);
    }
  }
}
