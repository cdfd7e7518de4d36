import { builtInOf } from '../../core/index.js';

type Method = (...args: unknown[]) => unknown;

/** The object and its prototypes, up to the one that every object of its realm has. */
function holdersOf(methods: object | null): object[] {
  return methods && builtInOf(methods) !== 'Object' ? [methods, ...holdersOf(Object.getPrototypeOf(methods))] : [];
}

/** A handler of the object or of its class. What every object inherits is none. */
export function findMethod(methods: object, name: string): Method | undefined {
  const method = (methods as Record<string, unknown>)[name];
  if (typeof method !== 'function') return undefined;
  const isInherited =
    name in Object.prototype &&
    (name === 'constructor' || !holdersOf(methods).some((holder) => Object.hasOwn(holder, name)));
  return isInherited ? undefined : (method as Method);
}

export function unknownMethod(actor: string, methods: object, name: string): TypeError {
  const names = new Set<string>();
  for (const holder of holdersOf(methods)) {
    for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(holder))) {
      if (typeof value === 'function' && key !== 'constructor') names.add(key);
    }
  }
  return new TypeError(`"${actor}" has no method "${name}". Its methods are: ${[...names].join(', ') || 'none'}.`);
}
