import { type Arbitrary, array, constantFrom, nat, tuple } from 'fast-check';

/** The choices of one run. 0 lets whatever has waited longest go next, and so does the end of the list. */
export type Schedule = readonly number[];

/** A fast-check arbitrary of schedules for `simulate`. They shrink towards the calmest one. */
export function schedules(): Arbitrary<Schedule> {
  // Repeating a choice passes over the same task again and again, which is how a long stall comes about.
  const stretch = tuple(nat(11), constantFrom(1, 1, 1, 1, 1, 1, 2, 4, 16, 64));
  return array(stretch, { maxLength: 100, size: 'max' }).map((stretches) =>
    stretches.flatMap(([choice, times]) => new Array<number>(times).fill(choice)),
  );
}
