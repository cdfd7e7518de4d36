type Method = (...args: unknown[]) => unknown;

/** A handler of the object or of its class. What every object inherits is none. */
export function findMethod(methods: object, name: string): Method | undefined {
  const method = (methods as Record<string, unknown>)[name];
  if (typeof method !== 'function') return undefined;
  const isInherited =
    name in Object.prototype && (name === 'constructor' || method === Reflect.get(Object.prototype, name));
  return isInherited ? undefined : (method as Method);
}

export function unknownMethod(actor: string, methods: object, name: string): TypeError {
  const names = new Set<string>();
  for (let holder = methods; holder && holder !== Object.prototype; holder = Object.getPrototypeOf(holder)) {
    for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(holder))) {
      if (typeof value === 'function' && key !== 'constructor') names.add(key);
    }
  }
  return new TypeError(`"${actor}" has no method "${name}". Its methods are: ${[...names].join(', ') || 'none'}.`);
}
