import type { AnyActorRef } from 'xstate';

/** Where an actor is below the root: a key of `children` for each level. */
export type Path = string[];

const childrenOf = (actor: AnyActorRef): Record<string, AnyActorRef | undefined> => actor.getSnapshot().children ?? {};

/** Every actor of the tree that is still active. */
export function pathsOf(
  actor: AnyActorRef,
  path: Path = [],
  paths = new Map<AnyActorRef, Path>(),
): Map<AnyActorRef, Path> {
  if (actor.getSnapshot().status !== 'active') return paths;
  paths.set(actor, path);
  for (const [key, child] of Object.entries(childrenOf(actor))) if (child) pathsOf(child, [...path, key], paths);
  return paths;
}

export function actorAt(root: AnyActorRef, path: Path): AnyActorRef | undefined {
  return path.reduce<AnyActorRef | undefined>((actor, key) => actor && childrenOf(actor)[key], root);
}

interface Stored {
  readonly context?: unknown;
  readonly children?: Record<string, { snapshot: Stored }>;
}

/**
 * XState restores a ref in a context only if it leads to that machine's own child. This finds the refs
 * in a stored snapshot, and returns a function that mends those to ancestors and their children.
 */
export function noteRefs(stored: Stored): (root: AnyActorRef) => void {
  const refs: [holder: Record<string, unknown>, key: string, id: string, path: Path][] = [];
  const search = (value: unknown, path: Path, seen: Set<unknown>): void => {
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || seen.has(value)) return;
    seen.add(value);
    for (const [key, item] of Object.entries(value)) {
      if (item?.xstate$$type) refs.push([value as Record<string, unknown>, key, item.id, path]);
      else search(item, path, seen);
    }
  };
  const visit = ({ context, children }: Stored, path: Path): void => {
    search(context, path, new Set());
    for (const [key, { snapshot }] of Object.entries(children ?? {})) visit(snapshot, [...path, key]);
  };
  visit(stored, []);
  return (root) => {
    for (const [holder, key, id, path] of refs) {
      for (let depth = path.length; depth >= 0 && !holder[key]; depth--) {
        const ancestor = actorAt(root, path.slice(0, depth));
        holder[key] = ancestor?.id === id ? ancestor : ancestor && childrenOf(ancestor)[id];
      }
    }
  };
}
