import { inspect } from 'node:util';

/** An instance of a class may have bound methods to itself. Those must see the stand-in as `this`, as the others do. */
function rebind<T extends object>(instance: T, standIn: T): T {
  for (const key of Object.keys(instance)) {
    const method: unknown = Object.getPrototypeOf(instance)[key];
    if (typeof method === 'function') Reflect.set(instance, key, method.bind(standIn));
  }
  return instance;
}

/** Stands for an object that is made when it is first touched. */
export function deferred<T extends object>(make: () => T): T {
  let made: T | undefined;
  const real = (): T => (made ??= rebind(make(), standIn));
  // `inspect` looks past a proxy, at its target.
  const standIn: T = new Proxy({ [inspect.custom]: real } as T, {
    get: (_, key) => Reflect.get(real(), key),
    set: (_, key, value) => Reflect.set(real(), key, value),
    has: (_, key) => key in real(),
    ownKeys: () => Reflect.ownKeys(real()),
    getOwnPropertyDescriptor: (_, key) => Reflect.getOwnPropertyDescriptor(real(), key),
    defineProperty: (_, key, descriptor) => Reflect.defineProperty(real(), key, descriptor),
    deleteProperty: (_, key) => Reflect.deleteProperty(real(), key),
    getPrototypeOf: () => Reflect.getPrototypeOf(real()),
  });
  return standIn;
}
