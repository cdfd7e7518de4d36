import { type AnyActorRef, type AnyMachineSnapshot, isMachineSnapshot } from 'xstate';

/** Where an actor is below the root: a key of `children` for each level. */
export type Path = string[];

const childrenOf = (actor: AnyActorRef): Record<string, AnyActorRef | undefined> => actor.getSnapshot().children ?? {};
const isActive = (actor: AnyActorRef): boolean => actor.getSnapshot().status === 'active';

/** The actors of the tree that `keeps` holds for, and for all their ancestors. Default: the active ones. */
export function pathsOf(root: AnyActorRef, keeps = isActive): Map<AnyActorRef, Path> {
  const paths = new Map<AnyActorRef, Path>();
  const visit = (actor: AnyActorRef, path: Path): void => {
    if (!keeps(actor)) return;
    paths.set(actor, path);
    for (const [key, child] of Object.entries(childrenOf(actor))) if (child) visit(child, [...path, key]);
  };
  visit(root, []);
  return paths;
}

export function actorAt(root: AnyActorRef, path: Path): AnyActorRef | undefined {
  return path.reduce<AnyActorRef | undefined>(
    (actor, key) => (actor && Object.hasOwn(childrenOf(actor), key) ? childrenOf(actor)[key] : undefined),
    root,
  );
}

function waitsOf({ _nodes }: AnyMachineSnapshot): string[] {
  return _nodes.flatMap(({ invoke, after }) => [
    ...invoke.map(({ id }) => `the invoke "${id}"`),
    ...after.map(({ eventType }) => `the delay "${eventType}"`),
  ]);
}

/**
 * What the chart is waiting for. XState restores a snapshot into a changed machine without a word, even
 * if nothing could then wake it, so this is stored too, and compared.
 */
export function outlineOf(root: AnyActorRef): string[] {
  return [...pathsOf(root)].flatMap(([actor, path]) => {
    const snapshot = actor.getSnapshot();
    const name = path.length > 0 ? `"${path.join('/')}"` : 'the root';
    if (!isMachineSnapshot(snapshot)) return `the actor ${name}`;
    return [`the machine ${name}`, ...waitsOf(snapshot).map((wait) => `${wait} of ${name}`)];
  });
}
