/** It only stops a value that never ends, such as a getter that makes a new object each time. */
const MAX_DEPTH = 100_000;

/** What `shallow` gives for an item that has parts. */
export const DEEP = Symbol('deep');

/** The work on one item. It yields each part, and gets that part's result or its error. */
export type Descent<Item, Result, End = Result> = Generator<Item, End, Result>;

export interface Visitor<Item, Result> {
  shallow(item: Item): Result | typeof DEEP;
  deep(item: Item): Descent<Item, Result>;
}

/** Recursion without the call stack, so that what one process could write, any other can read. */
export function descend<Item, Result>(root: Item, visitor: Visitor<Item, Result>): Result {
  const first = visitor.shallow(root);
  if (first !== DEEP) return first;
  const stack = [visitor.deep(root)];
  let result: Result | undefined;
  let failure: { error: unknown } | undefined;
  while (stack.length > 0) {
    const top = stack[stack.length - 1] as Descent<Item, Result>;
    let step: IteratorResult<Item, Result>;
    try {
      step = failure ? top.throw(failure.error) : top.next(result as Result);
      failure = undefined;
    } catch (error) {
      failure = { error };
      stack.pop();
      continue;
    }
    if (step.done) {
      result = step.value;
      stack.pop();
      continue;
    }
    try {
      const found = visitor.shallow(step.value);
      if (found !== DEEP) result = found;
      else if (stack.length < MAX_DEPTH) stack.push(visitor.deep(step.value));
      else throw new RangeError(`it is nested more than ${MAX_DEPTH} deep`);
    } catch (error) {
      failure = { error };
    }
  }
  if (failure) throw failure.error;
  return result as Result;
}
