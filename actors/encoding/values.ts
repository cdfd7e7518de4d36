import { parse, stringify } from 'devalue';
import { codec, type ErrorRecord, messageOf } from '../../core/index.js';
import { NotStorableError, StoreError } from './errors.js';

export const DEFAULT_MAX_SIZE = 8 * 2 ** 20;
/** The most characters kept of the message and the stack of an error that is too large. */
const EXCERPT = 2_000;
const LONGEST_CODE = 100;
const LONE_SURROGATE = /\p{Surrogate}/gu;

/** Leaves out the properties that have no stored form, so that the rest of the error is kept. */
function storable(record: ErrorRecord, seen = new Set<ErrorRecord>()): ErrorRecord {
  const keeps = (field: ErrorRecord['fields'][number][2]): boolean => {
    if ('error' in field) return seen.has(field.error) || !!storable(field.error, seen);
    if ('list' in field) field.list = field.list.map((item) => (keeps(item) ? item : { value: undefined }));
    return 'list' in field || canStore(field.value);
  };
  seen.add(record);
  record.fields = record.fields.filter(([, , field]) => keeps(field));
  return record;
}

function canStore(value: unknown): boolean {
  try {
    stringify(value);
    return true;
  } catch {
    return false;
  }
}

/** Such as a code or a status. */
const isBrief = (value: unknown): boolean =>
  typeof value === 'number' || (typeof value === 'string' && value.length <= LONGEST_CODE);

const REDUCERS = {
  // As text of its own, so that a cycle of errors is no cycle through this reducer.
  Error: (value: unknown) => codec.isError(value) && [stringify(storable(codec.describeError(value)))],
  Buffer: (value: unknown) => Buffer.isBuffer(value) && [value.toString('base64')],
};
const REVIVERS = {
  Error: ([text]: [string]) => codec.reviveError(parse(text)),
  Buffer: ([text]: [string]) => Buffer.from(Buffer.from(text, 'base64')),
};

/** The stored form of a value. `what` names it if it has none, or one of more than `most` bytes. */
export function encode(value: unknown, most: number, what: string): string {
  let text: string;
  try {
    text = stringify(value, REDUCERS);
  } catch (cause) {
    const { path } = cause as { path?: string };
    const advice = 'Use plain objects, arrays, Date, Map, Set, bigint, bytes and errors.';
    throw new NotStorableError(`${what} cannot be stored${path ? ` at ${path}` : ''}: ${messageOf(cause)}. ${advice}`);
  }
  // UTF-8 cannot carry these, but JSON's escapes can.
  if (!text.isWellFormed()) text = text.replace(LONE_SURROGATE, (unit) => `\\u${unit.charCodeAt(0).toString(16)}`);
  if (text.length * 3 <= most || Buffer.byteLength(text) <= most) return text;
  const advice = 'Keep it elsewhere and store a reference, or raise "maxValueSize".';
  throw new NotStorableError(`${what} takes ${Buffer.byteLength(text)} bytes, over the limit of ${most}. ${advice}`);
}

/** The stored form of something that was thrown. It never fails: at worst it keeps an excerpt. */
export function encodeThrown(thrown: unknown, most: number): string {
  try {
    return encode(thrown, most, 'A thrown value');
  } catch (refusal) {
    if (!(thrown instanceof Error)) return encode(refusal, Infinity, 'An error');
    const { message, stack, ...record } = codec.describeError(thrown);
    const fields = record.fields.filter(([, , field]) => 'value' in field && isBrief(field.value));
    const excerpt = { ...record, message: message.slice(0, EXCERPT), stack: stack?.slice(0, EXCERPT), fields };
    return encode(codec.reviveError(excerpt), Infinity, 'An error');
  }
}

export function decode(text: string | null): unknown {
  if (text === null) return undefined;
  try {
    return parse(text, REVIVERS);
  } catch (cause) {
    throw new StoreError(`A stored value is damaged: ${messageOf(cause)}. Restore a backup.`, { cause });
  }
}
