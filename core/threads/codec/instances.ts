// structuredClone turns an instance of a class into a plain object. So a job's value that holds an instance of a
// registered class crosses in its stored form. The job's task and its run convert it, and not the pipe, because the
// class is registered only once the thread has imported the job's module.

import { NotCloneableError } from '../../task/errors.js';

/** Installed by the first `registerClass`. Until then, no value is looked into. */
export interface InstanceCodec {
  isNeededFor(value: object): boolean;
  encode(value: object, what: string): string;
  decode(text: string): unknown;
}

// A thread may load another copy of this package.
const CODEC = Symbol.for('callboard.instances');
const shared = globalThis as { [CODEC]?: InstanceCodec };
const SEALED = 'callboard.sealed';

export function installInstanceCodec(codec: InstanceCodec): void {
  shared[CODEC] = codec;
}

/** What to send for a value. `part` and `job` name it if it has no stored form. */
export function seal(value: unknown, part: string, job: string): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const codec = shared[CODEC];
  return codec?.isNeededFor(value) ? { [SEALED]: codec.encode(value, `The ${part} of "${job}"`) } : value;
}

export const isSealed = (value: unknown): value is { [SEALED]: string } =>
  typeof value === 'object' && value !== null && SEALED in value;

/** The value that was sent. Throws if one of its classes is not registered on this thread. */
export function unseal(value: { [SEALED]: string }, job: string): unknown {
  const codec = shared[CODEC];
  if (codec) return codec.decode(value[SEALED]);
  throw new NotCloneableError(
    `A value of "${job}" holds an instance of a class that is not registered on the thread that it reached. ` +
      "Call registerClass in a module that both the job's module and its caller import.",
  );
}
