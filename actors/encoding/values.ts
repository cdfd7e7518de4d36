import { createHash } from 'node:crypto';
import { codec, type ErrorRecord, messageOf, warnOnce } from '../../core/index.js';
import { lostClassWarning } from './error-record.js';
import { NotStorableError, StoreError } from './errors.js';
import { Reader } from './reader.js';
import { classNameOf, Refusal, reasonOf, spellPath } from './refusal.js';
import { Writer } from './writer.js';

export const DEFAULT_MAX_SIZE = 8 * 2 ** 20;
/** The most characters kept of the message and the stack of an error that is too large. */
const EXCERPT = 2_000;
const LONGEST_CODE = 100;

/** Such as a code or a status. */
const isBrief = (value: unknown): boolean =>
  typeof value === 'number' || (typeof value === 'string' && value.length <= LONGEST_CODE);

/** The stored form of a value. `what` names it if it has none, or one of more than `most` bytes. */
export function encode(value: unknown, most: number, what: string): string {
  const writer = new Writer();
  let text: string;
  try {
    text = writer.write(value);
  } catch (error) {
    const path = spellPath(writer.path);
    const cause = error instanceof Refusal ? error.cause : error;
    const advice =
      'Use plain objects, arrays, Date, Map, Set, bigint, bytes and errors, or call registerClass for a class.';
    const message = `${what} cannot be stored${path && ` at ${path}`}: ${reasonOf(error)}. ${advice}`;
    throw new NotStorableError(message, cause === undefined ? undefined : { cause });
  }
  if (text.length * 3 > most && Buffer.byteLength(text) > most) {
    const advice = 'Keep it elsewhere and store a reference, or raise "maxValueSize".';
    throw new NotStorableError(`${what} takes ${Buffer.byteLength(text)} bytes, over the limit of ${most}. ${advice}`);
  }
  for (const warning of writer.warnings) warnOnce(warning);
  return text;
}

/** Tells storable values apart, whatever the order of their objects' fields. */
export const digestOf = (...values: unknown[]): string =>
  createHash('sha256').update(new Writer(false, true).write(values)).digest('base64');

function excerptOf(error: Error): Error {
  const { lineage, name, message, stack } = codec.outlineError(error);
  const fields = Object.entries(Object.getOwnPropertyDescriptors(error))
    .filter(([key, { value }]) => key !== 'stack' && isBrief(value))
    .map(([key, { value, enumerable }]): ErrorRecord['fields'][number] => [key, enumerable === true, { value }]);
  const cut = (text: string): string => text.slice(0, EXCERPT);
  const excerpt = codec.reviveError({
    lineage,
    name: cut(name),
    message: cut(message),
    stack: stack && cut(stack),
    fields,
  });
  warnOnce(
    `A thrown ${classNameOf(error)} was stored as an excerpt, with only its short fields. ` +
      'It is over "maxValueSize", or the encode that registerClass was given failed for it.',
  );
  return excerpt;
}

/** The stored form of something that was thrown. It never fails: at worst it keeps an excerpt, or the refusal. */
export function encodeThrown(thrown: unknown, most: number): string {
  try {
    return encode(thrown, most, 'A thrown value');
  } catch (refusal) {
    try {
      if (codec.isError(thrown)) return encode(excerptOf(thrown), Infinity, 'An error');
    } catch {
      // Such as a revoked proxy, of which nothing can be read.
    }
    return encode(new NotStorableError(messageOf(refusal).slice(0, EXCERPT)), Infinity, 'An error');
  }
}

function read(text: string | null, isLenient: boolean, errors?: Error[]): unknown {
  try {
    return text === null ? undefined : new Reader(text, isLenient, errors).read();
  } catch (cause) {
    if (cause instanceof NotStorableError) throw cause;
    throw new StoreError(`A stored value is damaged: ${messageOf(cause)}. Restore a backup.`, { cause });
  }
}

/** A value for the user's code. Throws `ERR_NOT_STORABLE` if it holds an instance that cannot be made here. */
export function decode(text: string | null): unknown {
  const errors: Error[] = [];
  const value = read(text, false, errors);
  for (const error of errors) {
    const warning = lostClassWarning(error);
    if (warning) warnOnce(warning);
  }
  return value;
}

/** A value that is only passing through. An error whose class is not known here keeps its name for the next reader. */
export function decodeQuietly(text: string): unknown {
  return read(text, false);
}

/** A value to look at, in any process. An instance that cannot be made is `{ $class, value }`, and nothing warns. */
export function decodeLeniently(text: string | null): unknown {
  return read(text, true);
}
