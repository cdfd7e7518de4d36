// Which built-in class an object is of. Its prototype decides, since a subclass inherits `Symbol.toStringTag`,
// and anything can fake it.

import { isDeepStrictEqual } from 'node:util';
import { builtInOf } from '../../core/index.js';

export const VIEWS = new Set([
  ...['Int8', 'Uint8', 'Uint8Clamped', 'Int16', 'Uint16', 'Int32', 'Uint32'].map((name) => `${name}Array`),
  ...['Float16', 'Float32', 'Float64', 'BigInt64', 'BigUint64'].map((name) => `${name}Array`),
  'DataView',
]);
const TEMPORAL = 'Duration Instant PlainDate PlainTime PlainDateTime PlainMonthDay PlainYearMonth ZonedDateTime';
/** Those whose text says all. */
export const TEXTS = new Set(['URL', 'URLSearchParams', ...TEMPORAL.split(' ').map((name) => `Temporal.${name}`)]);
const NAMES = [
  ...'Object Array Map Set Date RegExp ArrayBuffer Buffer Number String Boolean BigInt'.split(' '),
  ...VIEWS,
  ...TEXTS,
];
/** From this length on, listing a typed array's indices costs more than comparing its bytes. */
const LONG_VIEW = 64;

const globalPrototype = (name: string): unknown =>
  [...name.split('.'), 'prototype'].reduce<unknown>((owner, key) => Object(owner)[key], globalThis);

const kinds = new WeakMap<object, string>();

function findKind(prototype: object): string | undefined {
  // Looked up late, for polyfills and for the `Date` of fake timers.
  const global = NAMES.find((name) => globalPrototype(name) === prototype);
  if (global) return global;
  // Parsers make dictionaries that inherit from an empty object.
  if (Object.getPrototypeOf(prototype) === null && Reflect.ownKeys(prototype).length === 0) return 'Object';
  const name = builtInOf(prototype);
  return NAMES.includes(name) ? name : undefined;
}

/** The name of the built-in class with exactly this prototype, if its instances can be stored. */
export function kindOf(prototype: object | null): string | undefined {
  if (prototype === Object.prototype || prototype === null) return 'Object';
  let kind = kinds.get(prototype);
  if (kind === undefined && (kind = findKind(prototype))) kinds.set(prototype, kind);
  return kind;
}

function hasOnlyElements(view: Uint8Array, kind: string): boolean {
  const View = Reflect.get(globalThis, kind === 'Buffer' ? 'Uint8Array' : kind) as Uint8ArrayConstructor;
  const bare = new View(view.buffer, view.byteOffset, view.length);
  return isDeepStrictEqual(view, Object.setPrototypeOf(bare, Object.getPrototypeOf(view)));
}

const isTypedArray = (kind: string): boolean => kind === 'Buffer' || (VIEWS.has(kind) && kind !== 'DataView');

/** The names of the own properties: indices first, and then the others in the order of their making. */
export function namesOf(value: object, kind: string): string[] {
  const view = value as Uint8Array;
  if (isTypedArray(kind) && view.length >= LONG_VIEW && hasOnlyElements(view, kind)) return [];
  return Object.getOwnPropertyNames(value);
}

function addedNames(value: object, kind: string, names: string[]): string[] {
  if (names.length === 0) return names;
  if (kind === 'Array' || kind === 'String') return names.slice(names.lastIndexOf('length') + 1);
  if (kind === 'RegExp' && (value as RegExp).lastIndex === 0) return names.filter((name) => name !== 'lastIndex');
  // Fake timers give each date one, to pass it off as a real one.
  if (kind === 'Date') return names.filter((name) => name !== 'constructor');
  return isTypedArray(kind) ? names.slice((value as Uint8Array).length) : names;
}

/** The keys of the properties that somebody added to an instance of a built-in class. */
export function addedKeys(value: object, kind: string, names = namesOf(value, kind)): (string | symbol)[] {
  const added = addedNames(value, kind, names);
  const symbols = Object.getOwnPropertySymbols(value);
  return symbols.length === 0 ? added : [...added, ...symbols];
}
