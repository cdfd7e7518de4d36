import { Arbitrary, array, constantFrom, nat, type Random, type Stream, stream, tuple, Value } from 'fast-check';
import { candidates, isSimpler, trimmed } from './shrink.js';

/** The choices of one run. 0 lets whatever has waited longest go next, and so does the end of the list. */
export type Schedule = readonly number[];

export function isSchedule(value: unknown): value is Schedule {
  return Array.isArray(value) && value.every((choice) => Number.isInteger(choice) && choice >= 0);
}

// Repeating a choice passes over the same task again and again, which is how a long stall comes about.
const stretches = array(tuple(nat(11), constantFrom(1, 1, 1, 1, 1, 1, 2, 4, 16, 64)), { maxLength: 100, size: 'max' });

class Schedules extends Arbitrary<Schedule> {
  generate(random: Random, bias: number | undefined): Value<Schedule> {
    const { value } = stretches.generate(random, bias);
    return new Value(trimmed(value.flatMap(([choice, times]) => new Array<number>(times).fill(choice))), undefined);
  }

  canShrinkWithoutContext(value: unknown): value is Schedule {
    return isSchedule(value);
  }

  shrink(schedule: Schedule): Stream<Value<Schedule>> {
    return stream(candidates(() => schedule))
      .map(trimmed)
      .filter((candidate) => isSimpler(candidate, schedule))
      .map((candidate) => new Value<Schedule>(candidate, undefined));
  }
}

/** A fast-check arbitrary of schedules for `simulate`. They shrink towards the calmest one. */
export function schedules(): Arbitrary<Schedule> {
  return new Schedules();
}
