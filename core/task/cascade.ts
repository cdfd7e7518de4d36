// One task's end or cancellation sets off the next one's. Done by plain recursion, a chain of some
// thousand tasks would overflow the stack, so deep steps wait until the outermost one is through.

const DEEPEST = 100;
let depth = 0;
let postponed: (() => void)[] = [];

/** Calls `step` now, or else before the outermost `cascade` returns. */
export function cascade<A>(step: (argument: A) => void, argument: A): void {
  if (depth >= DEEPEST) {
    // Not a closure, whose variables every call would have to put on the heap.
    postponed.push(step.bind(undefined, argument));
    return;
  }
  depth++;
  try {
    step(argument);
    while (depth === 1 && postponed.length > 0) {
      const steps = postponed;
      postponed = [];
      for (const next of steps) next();
    }
  } finally {
    depth--;
  }
}
