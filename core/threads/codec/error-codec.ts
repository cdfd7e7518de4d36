// structuredClone drops an error's class, its own properties and its `errors`. So an error crosses
// as a record of those, which may hold further records, cycles too.

import * as check from '../../check.js';
import { builtInOf, inherits, isError } from '../../realm.js';
import { OWN_ERROR, ownErrors } from '../../task/errors.js';
import { restoreBuffers, type WithBuffers, withBuffers } from './buffers.js';

type Field = { value: unknown } | { listed: WithBuffers } | { error: ErrorRecord } | { list: Field[] };

export interface ErrorRecord {
  /** The names of its classes, the most derived first. */
  lineage: string[];
  name: string;
  message: string;
  stack: string | undefined;
  fields: [key: string, enumerable: boolean, field: Field][];
}

type ErrorClass = abstract new (...args: never[]) => Error;

const BUILT_IN = [Error, AggregateError, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
const known = new Map<string, object>([
  ...BUILT_IN.map(({ name, prototype }) => [`js:${name}`, prototype] as const),
  ...Object.entries(ownErrors).map(([name, { prototype }]) => [`callboard:${name}`, prototype] as const),
]);
const DOM_EXCEPTION = 'js:DOMException';
/** An error that is passed on, as from a node's thread to a client, names classes that were not known here. */
const arrivals = new WeakMap<object, string[]>();

const checkErrorClass = check.that(
  'a named class that extends Error',
  (value) => typeof value === 'function' && inherits(value.prototype, 'Error') && value.name !== '',
);

/** Lets errors of this class keep it when they arrive here from another thread. Classes go by name. */
export function registerError(errorClass: ErrorClass): void {
  checkErrorClass(errorClass, 'errorClass');
  known.set(errorClass.name, errorClass.prototype);
}

/** Names and registers the error classes of another entry of this package. The keys survive a minifier. */
export function registerOwnErrors(classes: Record<string, ErrorClass>): void {
  for (const [value, errorClass] of Object.entries(classes)) {
    Object.defineProperty(errorClass, 'name', { value });
    Object.defineProperty(errorClass.prototype, 'name', { value, writable: true, configurable: true });
    registerError(errorClass);
  }
}

function lineageOf(error: object): string[] {
  if (error instanceof DOMException) return [DOM_EXCEPTION];
  const lineage: string[] = [];
  for (let prototype = Object.getPrototypeOf(error); prototype; prototype = Object.getPrototypeOf(prototype)) {
    const name = String(prototype.constructor?.name);
    const ours = OWN_ERROR in prototype && Object.hasOwn(prototype, 'name') && prototype.name in ownErrors;
    if (ours) lineage.push(`callboard:${prototype.name}`);
    else lineage.push(known.has(`js:${builtInOf(prototype)}`) ? `js:${name}` : name);
  }
  return lineage;
}

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** The record of an error, with no fields yet. */
export function outlineError(error: Error): ErrorRecord {
  return {
    lineage: arrivals.get(error) ?? lineageOf(error),
    name: attempt(() => String(error.name)) ?? 'Error',
    message: attempt(() => String(error.message)) ?? '',
    stack: attempt(() => error.stack && String(error.stack)),
    fields: [],
  };
}

/** The name of the class that a revived error had, if that is not known here. */
export function lostClassOf(error: Error): string | undefined {
  const name = arrivals.get(error)?.[0];
  // Node's own subclasses of built-in classes go by a built-in name, as do another realm's classes in older records.
  return known.has(`js:${name}`) || name === DOM_EXCEPTION ? undefined : name;
}

export function describeError(error: Error, seen = new Map<Error, ErrorRecord>()): ErrorRecord {
  const record = outlineError(error);
  seen.set(error, record);
  const describe = (value: unknown): Field => {
    if (isError(value)) return { error: seen.get(value) ?? describeError(value, seen) };
    if (Array.isArray(value) && value.some(isError)) {
      return { list: value.map((item) => attempt(() => describe(item)) ?? { value: undefined }) };
    }
    const listed = typeof value === 'object' && value !== null && withBuffers(value);
    return listed ? { listed: structuredClone(listed) } : { value: structuredClone(value) };
  };
  for (const key of Object.getOwnPropertyNames(error)) {
    // A property that cannot be read or cloned is left behind, so that the rest arrives.
    const field = key === 'stack' ? undefined : attempt(() => describe(Reflect.get(error, key)));
    if (field) record.fields.push([key, Object.prototype.propertyIsEnumerable.call(error, key), field]);
  }
  return record;
}

export function reviveError(record: ErrorRecord, seen = new Map<ErrorRecord, Error>()): Error {
  const { lineage, name, message, stack } = record;
  const prototype = known.get(lineage.find((key) => known.has(key)) ?? 'js:Error') as object;
  const error: Error =
    lineage[0] === DOM_EXCEPTION ? new DOMException(message, name) : Object.setPrototypeOf(new Error(), prototype);
  seen.set(record, error);
  if (!known.has(lineage[0] as string)) arrivals.set(error, lineage);
  const define = (key: string, value: unknown, enumerable = false): void => {
    Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
  };
  const revive = (field: Field): unknown => {
    if ('error' in field) return seen.get(field.error) ?? reviveError(field.error, seen);
    if ('list' in field) return field.list.map(revive);
    return 'listed' in field ? restoreBuffers(field.listed) : field.value;
  };
  define('stack', stack);
  if (attempt(() => error.name) !== name) define('name', name);
  if (attempt(() => error.message) !== message) define('message', message);
  for (const [key, enumerable, field] of record.fields) define(key, revive(field), enumerable);
  return error;
}
