// What the steps of the stored runs see of the world outside, and what they leave in it.

/** True in the processes that write the fixtures, and false when their runs are resumed. */
export const isWriting = process.env.CALLBOARD_WRITING_FIXTURES === '1';

export const HOUR = 3_600_000;
/** A wait that no test lives to see the end of. */
export const AGES = 1_000 * 365 * 24 * HOUR;

/** Each attempt of a step or an undo that this process has begun: `{ run, name, attempt, key }`. */
export const calls = [];

export function note(run, name, { attempt, idempotencyKey }) {
  calls.push({ run, name, attempt, key: idempotencyKey });
}

/** A step's work that is in flight when the writer is killed, and gives the value when the run is resumed. */
export const hang = (value) => () => (isWriting ? new Promise(() => {}) : value);

export const fail = (message) => () => {
  throw new Error(message);
};

/** A step's work that fails until the run is resumed. */
export const failAtFirst = (value) => (isWriting ? fail('Not yet.') : () => value);

/** A step whose attempts are noted, under `label` if its name does not tell it apart. By default it gives that. */
export function step(wf, name, work, { label = name, undo, ...options } = {}) {
  const body = (ctx) => {
    note(wf.id, label, ctx);
    return work ? work() : label;
  };
  const noteUndo = (result, ctx) => {
    note(wf.id, `undo ${result}`, ctx);
    return undo();
  };
  return wf.step(name, body, { ...options, ...(undo && { undo: noteUndo }) });
}
