import type { Isolation, Runtime, ScopeNode } from '../../../core/index.js';
import { ActorThread } from './actor-thread.js';

const named = new WeakMap<Runtime, Map<string, Placement>>();

/** A dedicated or named thread, across its deaths. It exists for as long as an actor is placed on it. */
export class Placement {
  tenants = 0;
  private current: ActorThread | undefined = undefined;

  private constructor(
    private readonly root: ScopeNode,
    private readonly name: string,
    readonly isolation: Isolation,
  ) {}

  /** The isolation that an actor with these options gets. Those that share a thread must agree. */
  static isolationOf({ runtime }: ScopeNode, name: string, asked: Isolation | undefined): Isolation {
    const existing = named.get(runtime)?.get(name)?.isolation;
    if (existing && asked && existing !== asked) {
      throw new TypeError(
        `"isolation" is '${asked}', but the actors on "${name}" have '${existing}'. Give it another "thread".`,
      );
    }
    return existing ?? asked ?? runtime.pool.options.isolation;
  }

  static enter(scope: ScopeNode, name: string, isolation: Isolation): Placement {
    let root = scope;
    while (root.task) root = root.task.owner;
    const shared = named.get(root.runtime) ?? new Map<string, Placement>();
    const placement = shared.get(name) ?? new Placement(root, name, isolation);
    if (name !== 'dedicated') named.set(root.runtime, shared.set(name, placement));
    placement.tenants++;
    return placement;
  }

  /** The thread, which is started if there is none. */
  open(): ActorThread {
    if (!this.current?.isUsable) this.current = new ActorThread(this.root, `${this.name} thread`, this.isolation);
    return this.current;
  }

  leave(): void {
    if (--this.tenants > 0) return;
    named.get(this.root.runtime)?.delete(this.name);
    this.current?.terminate();
  }
}
