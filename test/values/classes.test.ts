import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { registerClass } from '../../actors/encoding/register-class.ts';
import { decode, decodeLeniently, encodeThrown } from '../../actors/encoding/values.ts';
import { ROOT } from '../support/process.ts';
import { copyOf, refusal, textOf, thrownBy, warnings } from './rig.ts';

class Box {
  constructor(content) {
    this.content = content;
  }
}
const BOXING = { encode: (box) => box.content, decode: (content) => new Box(content) };
registerClass(Box, BOXING);

test.for([0, '', false, null, undefined, Number.NaN, { at: new Date(5) }, new Box(new Box(1n))])(
  'encode may give %o',
  (content) => expect(copyOf(new Box(content))).toStrictEqual(new Box(content)),
);

test('an instance is decoded once, from a finished value, and may be shared', () => {
  const cycle = { n: 1 };
  cycle.self = cycle;
  const box = new Box(cycle);
  const [first, second, shared] = copyOf([box, box, cycle]);
  expect([first === second, first.content === shared, shared.self === shared]).toEqual([true, true, true]);
});

test('a cycle through an instance is refused, however it is reached', () => {
  const direct = new Box();
  direct.content = [direct];
  const root = {};
  root.child = { root };
  root.box = new Box(root.child);
  for (const value of [direct, root]) expect(thrownBy(() => textOf(value))).toMatchObject(refusal('leads back'));
});

test('a subclass of a registered class is refused', () => {
  class Crate extends Box {}
  expect(thrownBy(() => textOf([new Crate(1)]))).toMatchObject(
    refusal('at [0]', 'Crate', 'parent Box', 'registerClass'),
  );
});

test('a registered subclass of Array is kept', () => {
  class Rows extends Array {}
  registerClass(Rows, { encode: (rows) => [...rows], decode: (list) => Rows.from(list) });
  expect(copyOf(Rows.of(1, 2))).toStrictEqual(Rows.of(1, 2));
});

test("an error's class may be registered, and its fields may hold instances", () => {
  class Declined extends Error {
    #reason;
    constructor(reason) {
      super('declined');
      this.#reason = reason;
    }
    reason = () => this.#reason;
  }
  registerClass(Declined, { encode: (error) => error.reason(), decode: (reason) => new Declined(reason) });
  const cause = new Declined('funds');
  const copy = decode(encodeThrown(Object.assign(new Error('outer', { cause }), { box: new Box(1) }), Infinity));
  expect([copy.box, copy.cause.reason(), copy.cause.stack]).toStrictEqual([new Box(1), 'funds', cause.stack]);
});

test('an encode or decode that fails is reported with its class and its cause', () => {
  const given = warnings();
  const cause = new Error('broken');
  const fail = () => {
    throw cause;
  };
  class Fragile extends Error {}
  registerClass(Fragile, { encode: fail, decode: fail });
  expect(thrownBy(() => textOf({ a: new Fragile() }))).toMatchObject({
    ...refusal('at .a', 'Fragile', 'broken'),
    cause,
  });
  expect([decodeLeniently(encodeThrown(new Fragile('m'), Infinity)).message, given.length]).toEqual(['m', 1]);
  registerClass(Fragile, { encode: () => 1, decode: fail });
  expect(thrownBy(() => copyOf(new Fragile()))).toMatchObject({ ...refusal('Fragile', 'broken'), cause });
  registerClass(Fragile, { encode: () => 1, decode: async () => new Fragile() });
  expect(thrownBy(() => copyOf(new Fragile()))).toMatchObject(refusal('cannot be async'));
});

test('a class that the reader lacks is named, and can still be looked at', () => {
  const text = '[{"price":1},["Instance","Decimal",2],"1.50"]';
  expect(thrownBy(() => decode(text))).toMatchObject(refusal('Decimal', 'registerClass'));
  expect(decodeLeniently(text)).toEqual({ price: { $class: 'Decimal', value: '1.50' } });
});

test('a class that is evaluated twice is one class, and another class needs another name', () => {
  const evaluate = () => {
    class Twice {}
    registerClass(Twice, { encode: () => 0, decode: () => new Twice() });
    return Twice;
  };
  const [First, Second] = [evaluate(), evaluate()];
  expect(copyOf(new First())).toBeInstanceOf(Second);
  const Other = class Twice extends Map {};
  const options = { encode: () => 0, decode: () => new Other() };
  expect(() => registerClass(Other, options)).toThrow('already registered as "Twice"');
  registerClass(Other, { ...options, name: 'other.Twice' });
  expect(textOf(new Other())).toBe('[["Instance","other.Twice",1],0]');
});

test.for([
  [[{}, BOXING], 'must be a class'],
  [[() => {}, BOXING], 'must be a class'],
  [[Box], 'encode'],
  [[Box, { encode: BOXING.encode }], 'decode'],
  [[Box, { ...BOXING, name: '' }], 'name'],
  [[Box, { ...BOXING, revive() {} }], 'Unknown option "revive"'],
  [[class {}, BOXING], 'no name'],
  [[Map, BOXING], 'cannot be registered'],
])('bad arguments are refused: %#', ([given, words]) => {
  expect(() => registerClass(...given)).toThrow(expect.objectContaining({ name: 'TypeError' }));
  expect(() => registerClass(...given)).toThrow(words);
});

test("decode's argument has the type of encode's result", () => {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target esnext --types node';
  const command = ['node_modules/typescript/bin/tsc', ...flags.split(' '), 'test/values/fixtures/class-types.ts'];
  expect(spawnSync(process.execPath, command, { encoding: 'utf8', cwd: ROOT })).toMatchObject({
    status: 0,
    stdout: '',
  });
});
