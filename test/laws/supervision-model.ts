// What a supervision tree does, told as plain recursion: no threads, no mail, one failure at a time.

import fc from 'fast-check';

const restart = fc.constantFrom('permanent', 'permanent', 'permanent', 'transient', 'temporary');

const leaf = fc.record({
  restart,
  thread: fc.constantFrom(undefined, 'dedicated', 'shared'),
  onError: fc.constantFrom('fault', 'fault', 'fault', 'resume'),
  /** The lives, counted from 1, whose factory throws. */
  badLives: fc.oneof(fc.constant([]), fc.subarray([1, 2, 3, 4], { maxLength: 2 })),
  isSlow: fc.boolean(),
});

const branch = (depth: number) =>
  fc.record({
    restart,
    strategy: fc.constantFrom('one-for-one', 'one-for-all', 'rest-for-one'),
    maxRestarts: fc.constantFrom(0, 1, 2, 3, ...(depth === 2 ? [5, Infinity] : [])),
    within: fc.constantFrom(10, 20, 50, Infinity),
    children: fc.array(depth === 0 ? leaf : fc.oneof(leaf, leaf, branch(depth - 1)), { minLength: 1, maxLength: 3 }),
  });

/** A child's name is its path from the root. */
const named = (plan, name: string) => ({
  ...plan,
  name,
  children: plan.children?.map((child, index) => named(child, `${name}.${index}`)),
});

export const trees = branch(2).map((plan) => named(plan, 'root'));

export const leavesOf = (node) => (node.children ? node.children.flatMap(leavesOf) : [node]);

export class Model {
  /** Each start and stop of an actor, in order. */
  readonly log: string[] = [];
  readonly root;
  readonly leaves;
  now = 0;

  constructor(
    tree,
    private readonly met: (name: string) => void,
  ) {
    const grow = (plan, parent) => {
      const node = { ...plan, parent, isUp: false, isGone: false, life: 0, count: 0, restarts: [] };
      node.children = plan.children?.map((child) => grow(child, node));
      return node;
    };
    this.root = grow(tree, undefined);
    this.leaves = leavesOf(this.root);
    if (!this.start(this.root)) this.remove(this.root);
  }

  /** An actor handles a message that throws, or that ends its life normally. */
  strike(leaf, how: 'throw' | 'quit'): void {
    if (leaf.isGone) return;
    leaf.count++;
    if (how === 'throw' && leaf.onError === 'resume') return;
    this.stop(leaf);
    let isFault = how === 'throw';
    for (let node = leaf; node.parent; node = node.parent) {
      if (this.react(node.parent, node, isFault) && this.fill(node.parent)) return;
      isFault = true;
    }
    this.remove(this.root);
  }

  /** What each actor answers when asked for its life and the messages that this life has had. */
  census() {
    return this.leaves.map((leaf) => (leaf.isGone ? 'ERR_ACTOR_STOPPED' : { life: leaf.life, count: ++leaf.count }));
  }

  stop(node): void {
    if (!node.isUp) return;
    node.isUp = false;
    if (node.children) this.stopAll(node.children);
    else this.log.push(`stop ${node.name}`);
  }

  private stopAll(nodes): void {
    for (const node of nodes.toReversed()) {
      if (node.isUp && node.restart === 'temporary') this.remove(node);
      this.stop(node);
    }
  }

  private remove(node): void {
    node.isGone = true;
    for (const child of node.children ?? []) this.remove(child);
  }

  /** Returns whether it came up. */
  private start(node): boolean {
    node.isUp = true;
    if (node.children) {
      node.restarts = [];
      return this.fill(node);
    }
    node.life++;
    node.count = 0;
    this.log.push(`start ${node.name}`);
    if (node.badLives.includes(node.life)) {
      this.met('failed start');
      this.stop(node);
    }
    return node.isUp;
  }

  /** Starts the children that are down. Returns false if the supervisor gave up. */
  private fill(supervisor): boolean {
    const child = supervisor.children.find(({ isUp, isGone }) => !isUp && !isGone);
    if (!child) return true;
    return (this.start(child) || this.react(supervisor, child, true)) && this.fill(supervisor);
  }

  /** Returns false if the supervisor gave up. */
  private react(supervisor, child, isFault: boolean): boolean {
    const { children, strategy, restarts } = supervisor;
    if (child.restart === 'temporary' || (child.restart === 'transient' && !isFault)) {
      this.met(child.restart);
      this.remove(child);
      return true;
    }
    restarts.push(this.now);
    if (restarts.filter((time) => this.now - time <= supervisor.within).length > supervisor.maxRestarts) {
      this.met(supervisor.parent ? 'escalation' : 'the root gives up');
      this.stop(supervisor);
      return false;
    }
    if (restarts.length > supervisor.maxRestarts) this.met('the window slides');
    this.met(strategy);
    if (strategy === 'one-for-all') this.stopAll(children);
    if (strategy === 'rest-for-one') this.stopAll(children.slice(children.indexOf(child)));
    return true;
  }
}
