import { Invocation } from './invocation.js';
import type { Spec } from './spec.js';

export type Lane = readonly Invocation[];

/** Calls one at a time, then lanes of calls side by side, then calls one at a time again. */
export interface Program {
  readonly before: Lane;
  readonly lanes: readonly Lane[];
  readonly after: Lane;
}

const ARGUMENT_SEEDS = 36 ** 4;

/** The lists of a program in one row, which is how `programOf` takes them. */
export function partsOf({ before, lanes, after }: Program): Lane[] {
  return [before, ...lanes, after];
}

/** Leaves out empty lanes. A lane that is alone joins the calls before it. */
export function programOf(parts: readonly Lane[]): Program {
  const lanes = parts.slice(1, -1).filter((lane) => lane.length > 0);
  if (lanes.length < 2) return { before: parts.flat(), lanes: [], after: [] };
  return { before: parts[0] as Lane, lanes, after: parts.at(-1) as Lane };
}

/** A program of `size` calls, three or more, in two or three lanes. */
export function randomProgram(spec: Spec, size: number, random: () => number): Program {
  const pick = <T>(list: readonly T[]): T => list[Math.floor(random() * list.length)] as T;
  const methods = Object.keys(spec.operations);
  // Calls race when they meet at one key, and arbitraries that begin alike give the same key for the same seed.
  // But equal values hide a wrong order, so some programs share seeds far more than others.
  const sharing = pick([0.25, 0.9]);
  const seeds: number[] = [];
  const invocation = (): Invocation => {
    const seed = seeds.length > 0 && random() < sharing ? pick(seeds) : Math.floor(random() * ARGUMENT_SEEDS);
    seeds.push(seed);
    return Invocation.of(spec, pick(methods), [seed]) as Invocation;
  };
  const before: Invocation[] = [];
  const lanes = [[invocation()], [invocation()], []];
  // The damage of a race often shows only in a later call.
  const after = [invocation()];
  for (let count = 3; count < size; count++) pick([before, before, ...lanes, after]).push(invocation());
  return programOf([before, ...lanes, after]);
}
