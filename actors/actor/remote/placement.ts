import type { Runtime, ScopeNode } from '../../../core/index.js';
import { ActorThread } from './actor-thread.js';

const named = new WeakMap<Runtime, Map<string, Placement>>();

/** A dedicated or named thread, across its deaths. It exists for as long as an actor is placed on it. */
export class Placement {
  tenants = 0;
  private current: ActorThread | undefined = undefined;

  private constructor(
    private readonly root: ScopeNode,
    private readonly name: string,
  ) {}

  static enter(scope: ScopeNode, name: string): Placement {
    let root = scope;
    while (root.task) root = root.task.owner;
    const shared = named.get(root.runtime) ?? new Map<string, Placement>();
    const placement = shared.get(name) ?? new Placement(root, name);
    if (name !== 'dedicated') named.set(root.runtime, shared.set(name, placement));
    placement.tenants++;
    return placement;
  }

  /** The thread, which is started if there is none. */
  open(): ActorThread {
    if (!this.current?.isUsable) this.current = new ActorThread(this.root, `${this.name} thread`);
    return this.current;
  }

  leave(): void {
    if (--this.tenants > 0) return;
    named.get(this.root.runtime)?.delete(this.name);
    this.current?.terminate();
  }
}
