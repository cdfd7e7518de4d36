// What a search changes in the process, it changes by a proxy that asks where its caller belongs. So code outside the
// scenario notices nothing, and a library that keeps such a proxy can go on using it.

export type Restore = () => void;
// biome-ignore lint/complexity/noBannedTypes: Node's own functions, of any signature
export type Original = Function;

/** Puts a value in place of a property. The result undoes that, unless somebody has replaced it again. */
export function replace(owner: object, key: string, value: unknown): Restore {
  const before = Object.getOwnPropertyDescriptor(owner, key);
  const enumerable = before?.enumerable ?? false;
  Reflect.defineProperty(owner, key, { value, enumerable, writable: true, configurable: before?.configurable ?? true });
  return () => {
    if (Reflect.get(owner, key) !== value) return;
    if (before) Reflect.defineProperty(owner, key, before);
    else Reflect.deleteProperty(owner, key);
  };
}

/** Has `apply` take the calls of a function, if there is one under that key. */
export function intercept(
  owner: object | undefined,
  key: string,
  apply: (original: Original, self: unknown, args: unknown[]) => unknown,
): Restore {
  const original: unknown = owner && Reflect.get(owner, key);
  return typeof original === 'function' ? replace(owner as object, key, new Proxy(original, { apply })) : () => {};
}

const applied = new Map<() => Restore[], Restore[]>();

/** Applies a set of patches, unless it is in place. It stays until the last search has settled. */
export function applyPatches(patches: () => Restore[]): void {
  if (!applied.has(patches)) applied.set(patches, patches());
}

export function removePatches(): void {
  for (const restore of [...applied.values()].flat().reverse()) restore();
  applied.clear();
}
