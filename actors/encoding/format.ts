// A stored value is text in the format of `devalue`: a JSON list of nodes, of which the first is the value. A node
// refers to its parts by their places in the list, so parts may be shared and may form cycles.
//
//   { id: 7, tags: ['a'], at: new Date(0) }      [{"id":1,"tags":2,"at":4},7,[3],"a",["Date","1970-01-01T…"]]
//
// These nodes are our own:
//
//   ["Buffer", place of [base64]]
//   ["Error", place of [text]]                   the text is an `ErrorRecord`, in this same format
//   ["Instance", name, place]                    what the `encode` of a registered class gave
//   ["Resizable", base64, maxByteLength]         an ArrayBuffer that can grow
//   ["Extended", node, key, enumerable, place…]  any node, with properties that it has no room for
//
// The first release reads the first two only, so the others are written only for values that it could not keep.

/** Negative places, which stand for a value or mark an array. */
export const Place = { Undefined: -1, Hole: -2, NaN: -3, Infinity: -4, MinusInfinity: -5, MinusZero: -6, Sparse: -7 };

/** Control characters, `"`, `<`, `\`, U+2028 and U+2029. */
const NEEDS_ESCAPE = /[^ !#-;=-[\]-\u2027\u202a-\uffff]/;
const LEFT_BY_JSON = /[<\u2028\u2029]/g;

const escapeUnit = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')}`;

/** A JSON string that any store can hold: U+0000 and halves of surrogate pairs are escaped. */
export function quote(text: string): string {
  if (!NEEDS_ESCAPE.test(text) && text.isWellFormed()) return `"${text}"`;
  return JSON.stringify(text).replace(LEFT_BY_JSON, escapeUnit);
}

const KEY_CACHE = { size: 1_024, longest: 64 };
const quotedKeys = new Map<string, string>();

/** The same for a key, which is likely to come again. */
export function quoteKey(key: string): string {
  let quoted = quotedKeys.get(key);
  if (quoted !== undefined) return quoted;
  quoted = quote(key);
  if (quotedKeys.size === KEY_CACHE.size) quotedKeys.clear();
  if (key.length <= KEY_CACHE.longest) quotedKeys.set(key, quoted);
  return quoted;
}
