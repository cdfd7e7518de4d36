// The texts here were written by the encoder of the first release.

import { stringify } from 'devalue';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decode } from '../../actors/encoding/values.ts';
import { runs } from '../support/runs.ts';
import { textOf } from './rig.ts';

const fixed = (error, fields = {}) => Object.assign(error, { stack: 'at pay' }, fields);
const cycle = {};
cycle.self = cycle;
const loop = fixed(new Error('loop'));
loop.cause = loop;
const bytes = Uint8Array.of(1, 2, 3, 4);

test.for([
  ['[{"id":1,"tags":2,"at":4},7,[3],"a",["Date","1970-01-01T00:00:00.000Z"]]', { id: 7, tags: ['a'], at: new Date(0) }],
  ['[[-1,-3,-6,-4,-5,1],["BigInt","1"]]', [undefined, Number.NaN, -0, Infinity, -Infinity, 1n]],
  ['-1', undefined],
  ['[[1,-2,2],1,2]', Object.assign([], { 0: 1, 2: 2 })],
  ['[[-7,101,100,1],1]', Object.assign([], { 100: 1 })],
  ['[{"self":0}]', cycle],
  ['[["null","a",1],1]', Object.assign(Object.create(null), { a: 1 })],
  ['[["Map",1,2],1,["Set",3],"a"]', new Map([[1, new Set(['a'])]])],
  [
    '[[1,2,3,4,5],["RegExp","a","g"],["RegExp","b"],["Date",""],["URL","http://a.test/"],["URLSearchParams","a=1"]]',
    [/a/g, /b/, new Date(Number.NaN), new URL('http://a.test/'), new URLSearchParams('a=1')],
  ],
  [
    '[[1,3,5,7],["Object",2],1,["Object",4],"s",["Object",6],false,["Object",8],["BigInt","1"]]',
    [Object(1), Object('s'), Object(false), Object(1n)],
  ],
  [String.raw`["\u0000\ud800\u003C\u2028\""]`, '\0\ud800<\u2028"'],
  ['[["Buffer",1],[2],"b29wcw=="]', Buffer.from('oops')],
  [
    '[[1,3,2],["Uint8Array",2],["ArrayBuffer","AQIDBA=="],["DataView",2]]',
    [bytes, new DataView(bytes.buffer), bytes.buffer],
  ],
  [
    String.raw`[["Error",1],[2],"[{\"lineage\":1,\"name\":5,\"message\":6,\"stack\":7,\"fields\":8},[2,3,4],\"js:RangeError\",\"js:Error\",\"Object\",\"RangeError\",\"far\",\"at pay\",[9,13],[10,11,12],\"message\",false,{\"value\":6},[14,15,16],\"code\",true,{\"value\":17},\"E_FAR\"]"]`,
    fixed(new RangeError('far'), { code: 'E_FAR' }),
  ],
  [
    String.raw`[["Error",1],[2],"[{\"lineage\":1,\"name\":5,\"message\":6,\"stack\":7,\"fields\":8},[2,3,4],\"js:AggregateError\",\"js:Error\",\"Object\",\"AggregateError\",\"all\",\"at pay\",[9,13],[10,11,12],\"message\",false,{\"value\":6},[14,11,15],\"errors\",{\"list\":16},[17,26],{\"error\":18},{\"lineage\":19,\"name\":21,\"message\":22,\"stack\":7,\"fields\":23},[20,3,4],\"js:TypeError\",\"TypeError\",\"a\",[24],[10,11,25],{\"value\":22},{\"value\":27},\"b\"]"]`,
    fixed(new AggregateError([fixed(new TypeError('a')), 'b'], 'all')),
  ],
  [
    String.raw`[["Error",1],[2],"[{\"lineage\":1,\"name\":4,\"message\":5,\"stack\":6,\"fields\":7},[2,3],\"js:Error\",\"Object\",\"Error\",\"loop\",\"at pay\",[8,12],[9,10,11],\"message\",false,{\"value\":5},[13,14,15],\"cause\",true,{\"error\":0}]"]`,
    loop,
  ],
])('what the release kept whole has the same text, and reads the same: %#', ([text, value]) => {
  expect(textOf(value)).toBe(text);
  expect(decode(text)).toEqual(value);
  expect(textOf(decode(text))).toBe(text);
});

test('a view that the release stored with its whole buffer reads as it did', () => {
  const view = decode('[["Uint8Array",1,1,2],["ArrayBuffer","AQIDBA=="]]');
  const { body } = decode(
    String.raw`[["Error",1],[2],"[{\"lineage\":1,\"name\":4,\"message\":5,\"stack\":6,\"fields\":7},[2,3],\"js:Error\",\"Object\",\"Error\",\"x\",\"at pay\",[8,12],[9,10,11],\"message\",false,{\"value\":5},[13,14,15],\"body\",true,{\"value\":16},[\"Uint8Array\",17,1,2],[\"ArrayBuffer\",\"AQIDBA==\"]]"]`,
  );
  for (const each of [view, body]) expect([each, each.byteOffset]).toStrictEqual([Uint8Array.of(2, 3), 1]);
});

test('ordinary values have the text that devalue gives them', () => {
  const kinds = { withBigInt: true, withDate: true, withMap: true, withSet: true, withBoxedValues: true };
  const more = { withSparseArray: true, withNullPrototype: true, withTypedArray: true, stringUnit: 'binary' };
  const values = fc.anything({ ...kinds, ...more, key: fc.string().filter((key) => key !== '__proto__') });
  fc.assert(
    fc.property(values, (value) => textOf(value) === stringify(value)),
    { seed: 1, numRuns: runs(1_000) },
  );
});

test.for([
  '',
  '[]',
  '{}',
  '[[5]]',
  '[{"a":"b"}]',
  '[["Unknown"]]',
  '-2',
  '[["Uint8Array",1],9]',
  '[["Instance","A",0]]',
])('the text %j is reported as damaged', (text) =>
  expect(() => decode(text)).toThrow(expect.objectContaining({ code: 'ERR_STORE' })),
);
