import type { AnyActorLogic, AnyActorRef, AnyActorScope, AnyStateMachine, AnyStateNode } from 'xstate';
import { isMachine } from '../../actor/definition.js';
import type { Path } from './actor-tree.js';

/** XState does not say which kind a logic is, so this asks how it behaves. It runs none of the user's effects. */
export function kindOf(logic: AnyActorLogic): 'machine' | 'promise' | 'reducer' | undefined {
  if (isMachine(logic)) return 'machine';
  if (!logic.start) return 'reducer';
  try {
    const scope = { self: {} } as AnyActorScope;
    const settled = logic.transition(
      logic.getInitialSnapshot(scope, undefined),
      { type: 'xstate.promise.resolve' },
      scope,
    );
    return settled.status === 'done' && typeof logic.config === 'function' ? 'promise' : undefined;
  } catch {
    return undefined;
  }
}

export function notDurable(workflow: string, part: string): TypeError {
  return new TypeError(
    `"${workflow}" cannot be made durable: ${part} is a callback or an observable, which cannot be stored and resumed. ` +
      'Use fromPromise, fromJob, fromTransition or a machine, and send events with engine.send.',
  );
}

function* nodesOf(node: AnyStateNode): Generator<AnyStateNode> {
  yield node;
  for (const child of Object.values(node.states)) yield* nodesOf(child);
}

/** Throws, with the reason, if the machine or one that it uses has an actor that cannot be stored. */
export function checkDurable(workflow: string, machine: AnyStateMachine, seen = new Set<AnyStateMachine>()): void {
  if (seen.has(machine)) return;
  seen.add(machine);
  const { actors } = machine.implementations;
  const parts: (readonly [string, AnyActorLogic])[] = Object.entries(actors).map(
    ([name, logic]) => [`the actor "${name}"`, logic as AnyActorLogic] as const,
  );
  for (const node of nodesOf(machine.root)) {
    for (const { src } of [node.config.invoke ?? []].flat() as { src: string | AnyActorLogic }[]) {
      if (typeof src !== 'string') parts.push([`what "${node.id}" invokes`, src]);
      else if (!actors[src]) {
        throw new TypeError(
          `"${workflow}" cannot be made durable: "${node.id}" invokes "${src}", which the machine does not provide.`,
        );
      }
    }
  }
  for (const [part, logic] of parts) {
    if (!kindOf(logic)) throw notDurable(workflow, part);
    if (isMachine(logic)) checkDurable(workflow, logic, seen);
  }
}

/** Throws, with the reason, if a running chart has started an actor that could not be restored. */
export function checkTree(workflow: string, paths: Map<AnyActorRef, Path>, started: Set<AnyActorRef>): void {
  for (const actor of started) {
    const path = paths.get(actor);
    if (path?.length && typeof actor.src !== 'string') {
      const fix = 'Name its logic in setup({ actors }), and spawn it by that name.';
      throw new TypeError(
        `"${workflow}" spawned "${path.join('/')}" from inline logic, which cannot be found again. ${fix}`,
      );
    }
    if (!path && paths.has(actor._parent as AnyActorRef)) {
      const fix = 'Stop the first, or give each its own id.';
      throw new TypeError(
        `"${workflow}" has two running children with the id "${actor.id}", and can store only one. ${fix}`,
      );
    }
  }
}
