import { isDeepStrictEqual, types } from 'node:util';
import { brief } from '../calls/call.js';
import type { Setting } from '../options.js';
import { headline } from '../trace/trace.js';

/** How a call ended. One that a fault `struck` may or may not have taken effect. One that is `blocked` never ends. */
export interface Result {
  readonly kind: 'returned' | 'threw' | 'struck' | 'blocked';
  /** A copy of what it gave, as that was then. */
  readonly value?: unknown;
  /** What it threw, in words. */
  readonly thrown?: string;
  /** The name of a class in the value whose state could not be read. */
  readonly opaque?: string | undefined;
}

export const BLOCKED: Result = { kind: 'blocked' };

const SUBJECT = Symbol('the object itself');
const FUNCTION = Symbol('a function');

const isError = (value: unknown): value is Error & { code?: unknown; errors?: unknown } =>
  value instanceof Error || types.isNativeError(value);

/** Copies a value as plain data, so that a model may give a plain object where the real thing has a class. */
function snapshot(root: unknown, subject: object): Pick<Result, 'value' | 'opaque'> {
  const copies = new Map<unknown, unknown>([[subject, SUBJECT]]);
  let opaque: string | undefined;
  const copy = (value: unknown): unknown => {
    if (copies.has(value)) return copies.get(value);
    if (typeof value === 'function') return FUNCTION;
    if (typeof value !== 'object' || value === null) return value;
    // A message that comes with a code often holds an id or a path.
    if (isError(value)) return value.code == null ? { name: value.name, message: value.message } : { code: value.code };
    const isLeaf = types.isDate(value) || types.isRegExp(value) || types.isArrayBuffer(value);
    if (isLeaf || ArrayBuffer.isView(value)) return structuredClone(value);
    const keep = <T>(blank: T): T => copies.set(value, blank).get(value) as T;
    if (types.isMap(value)) return [...value].reduce((map, [k, v]) => map.set(copy(k), copy(v)), keep(new Map()));
    if (types.isSet(value)) return [...value].reduce((set: Set<unknown>, item) => set.add(copy(item)), keep(new Set()));
    if (Array.isArray(value)) return Object.assign(keep([]), Array.from(value, copy));
    const blank = keep({});
    const json: unknown = 'toJSON' in value && typeof value.toJSON === 'function' ? value.toJSON() : value;
    if (typeof json !== 'object' || json === null || Array.isArray(json)) return keep(copy(json));
    const entries = Object.entries(json);
    const className: string | undefined = Object.getPrototypeOf(json)?.constructor?.name;
    if (entries.length === 0 && className !== 'Object') opaque ??= className;
    return Object.assign(blank, Object.fromEntries(entries.map(([key, item]) => [key, copy(item)])));
  };
  return { value: copy(root), opaque };
}

/** Whether an error, or one of its causes, comes of a fault that the search was asked for. */
function isInjected(thrown: unknown, { cancels, crashes }: Setting): boolean {
  const errors = new Set([thrown]);
  for (const error of errors) {
    if (!isError(error)) continue;
    const { code } = error;
    if (code === 'ERR_INJECTED') return true;
    if ((cancels > 0 && code === 'ERR_CANCELLED') || (crashes > 0 && code === 'ERR_THREAD_CRASHED')) return true;
    for (const cause of [error.cause, error.errors].flat()) errors.add(cause);
  }
  return false;
}

export function returned(value: unknown, subject: object): Result {
  return { kind: 'returned', ...snapshot(value, subject) };
}

export function threw(error: unknown, subject: object, setting: Setting): Result {
  const code = isError(error) && error.code != null ? ` [${String(error.code)}]` : '';
  const thrown = isError(error) ? `${error.name}${code}: ${headline(error)}` : brief(error);
  return { kind: isInjected(error, setting) ? 'struck' : 'threw', thrown, ...snapshot(error, subject) };
}

export function isSameResult(a: Result, b: Result): boolean {
  return a.kind === b.kind && isDeepStrictEqual(a.value, b.value);
}

/** Follows the name of a call in a sentence. */
export function describeResult({ kind, value, thrown }: Result): string {
  switch (kind) {
    case 'returned':
      return value === undefined ? 'returns nothing' : `returns ${value === SUBJECT ? 'this' : brief(value)}`;
    case 'threw':
      return `throws ${thrown}`;
    case 'struck':
      return 'fails by an injected fault';
    case 'blocked':
      return 'never returns';
  }
}
