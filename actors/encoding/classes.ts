import { check } from '../../core/index.js';
import { kindOf } from './built-ins.js';

/** How the instances of a class are stored. */
export interface ClassOptions<T, Stored> {
  /** Gives any value that can be stored, which may hold instances of registered classes. */
  encode: (instance: T) => Stored;
  /** Makes an instance from what `encode` gave, in this version of the code or an earlier one. */
  decode: (stored: Stored) => NoInfer<T>;
  /** The name in the store. Default: the name of the class. */
  name?: string | undefined;
}

/** A class, even one whose constructor is private. */
export interface Class<T> {
  readonly prototype: T;
  readonly name: string;
}

export interface Registration {
  readonly name: string;
  readonly source: string;
  encode(instance: object): unknown;
  decode(stored: unknown): unknown;
}

const byName = new Map<string, Registration>();
const byPrototype = new WeakMap<object, Registration>();

export const classNamed = (name: string): Registration | undefined => byName.get(name);

/** The registration of exactly this prototype: a subclass may have state that its parent's `encode` knows nothing of. */
export const classWith = (prototype: object | null): Registration | undefined =>
  prototype === null ? undefined : byPrototype.get(prototype);

/** The registration of the value's class, or else of the nearest class that it extends. */
export function registeredAncestor(value: object): Registration | undefined {
  const prototype: object | null = Object.getPrototypeOf(value);
  return prototype === null ? undefined : (byPrototype.get(prototype) ?? registeredAncestor(prototype));
}

const checkClass = check.that(
  'a class',
  (value) => typeof value === 'function' && Object(value.prototype) === value.prototype,
);
const CHECKS = {
  encode: check.callable,
  decode: check.callable,
  name: check.that('a string that is not empty', (value) => typeof value === 'string' && value !== ''),
};

export function addClass<T extends object, Stored>(type: Class<T>, options: ClassOptions<T, Stored>): void {
  checkClass(type, 'The first argument of registerClass');
  check.options(options, CHECKS);
  check.callable(options?.encode, 'encode');
  check.callable(options.decode, 'decode');
  const { name = type.name } = options;
  if (typeof name !== 'string' || name === '')
    throw new TypeError('This class has no name. Give registerClass a "name".');
  if (kindOf(type.prototype) || type.prototype === Error.prototype) {
    throw new TypeError(`${type.name} is stored as it is, and cannot be registered. A subclass of it can.`);
  }
  // A module that is evaluated twice, by a test runner or a reload, makes a second class from the same source.
  const source = Function.prototype.toString.call(type);
  if ((byName.get(name)?.source ?? source) !== source) {
    const advice =
      'Give registerClass a distinct "name" for one of them. If the class was edited, restart the process.';
    throw new TypeError(`Another class is already registered as "${name}". ${advice}`);
  }
  const registration: Registration = {
    name,
    source,
    encode: (instance) => options.encode(instance as T),
    decode: (stored) => options.decode(stored as Stored),
  };
  byName.set(name, registration);
  byPrototype.set(type.prototype, registration);
}
