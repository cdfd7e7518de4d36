// What one node's writes mean to the others, so that only those whom they concern look at the store.

/** Where there is none, anything may have changed. */
export interface News {
  /** The workflows that have a run to claim, now or later: one that has no parent, and one that may have. */
  readonly workflows: readonly string[];
  readonly children: readonly string[];
  /** Those who hold a run that has been sent mail. */
  readonly owners: readonly string[];
  /** The runs that have ended, answered, reported or met a problem, as by `markOf`. */
  readonly marks: readonly number[];
}

/** An id in 20 bits, by FNV-1a. Any user of a database can listen to its news, and ids may say much. */
export function markOf(id: string): number {
  let hash = 0x811c_9dc5;
  for (let index = 0; index < id.length; index++) hash = Math.imul(hash ^ id.charCodeAt(index), 0x0100_0193);
  return hash >>> 12;
}
