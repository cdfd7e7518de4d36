// Errors as the first release stores them: one record for an error and its causes, which is stored as a text of its own.

import { codec, type ErrorRecord } from '../../core/index.js';
import { addedKeys } from './built-ins.js';
import { classWith } from './classes.js';
import { Refusal } from './refusal.js';

type Field = ErrorRecord['fields'][number][2];

const MOST_ERRORS = 64;
/** Errors that Node raises. Their classes are not exported, so nobody can test for them. */
const NODE_CLASSES = new Map([
  ['AbortError', /^ABORT_ERR$/],
  ['NodeError', /^ERR_/],
  ['SystemError', /^ERR_/],
]);

export const isEnumerable = (owner: object, key: PropertyKey): boolean =>
  Object.prototype.propertyIsEnumerable.call(owner, key);

/** Hidden symbols are how Node marks its errors. */
export function fieldKeysOf(error: Error): (string | symbol)[] {
  return Reflect.ownKeys(error).filter((key) => (typeof key === 'string' ? key !== 'stack' : isEnumerable(error, key)));
}

const isOrdinaryError = (value: unknown): value is Error =>
  codec.isError(value) && !classWith(Object.getPrototypeOf(value));

function isListOfErrors(value: unknown): value is unknown[] {
  if (!Array.isArray(value) || Object.getPrototypeOf(value) !== Array.prototype) return false;
  const isDense = Reflect.ownKeys(value).length === value.length + 1 && addedKeys(value, 'Array').length === 0;
  return isDense && value.some(isOrdinaryError);
}

/** The record of an error, which holds the values of its fields as they are. Throws if a record cannot hold them all. */
export function recordOf(error: Error, seen = new Map<Error, ErrorRecord>()): ErrorRecord {
  if (seen.size === MOST_ERRORS) throw new Refusal('it holds too many errors for one record');
  const record = codec.outlineError(error);
  seen.set(error, record);
  const itemOf = (value: unknown): Field =>
    isOrdinaryError(value) ? { error: seen.get(value) ?? recordOf(value, seen) } : { value };
  for (const key of fieldKeysOf(error)) {
    if (typeof key === 'symbol') throw new Refusal('it has a symbol as a key');
    const value: unknown = Reflect.get(error, key);
    const field = isListOfErrors(value) ? { list: value.map(itemOf) } : itemOf(value);
    record.fields.push([key, isEnumerable(error, key), field]);
  }
  return record;
}

/** The warning for an error that has been read without its class. */
export function lostClassWarning(error: Error): string | undefined {
  const name = codec.lostClassOf(error);
  if (!name || NODE_CLASSES.get(name)?.test(String(Object(error).code))) return undefined;
  return (
    `An error of class ${name} was read back without its class, so "instanceof ${name}" is false for it. ` +
    `Call registerError(${name}) in each process that reads it.`
  );
}
