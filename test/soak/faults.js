// Strikes the fleet and its database, one fault after another.

import { setTimeout as sleep } from 'node:timers/promises';
import { now } from './journal.js';

/** Gives how many faults of each kind there were, and each `{ pid, from, to }` in which a node was frozen. */
export async function strike({ fleet, server, faults, lease, random, onProgress }) {
  const counts = {};
  const freezes = [];
  const pick = (list) => list[Math.floor(random() * list.length)];

  async function freeze(node, ms) {
    const from = now();
    node.signal('SIGSTOP');
    await sleep(ms);
    freezes.push({ pid: node.pid, from, to: now() });
    node.signal('SIGCONT');
  }

  const restart = (immediate) => server.stop({ immediate }).then(server.start);
  const kinds = [
    ['SIGKILL', 8, (node) => fleet.replace(node)],
    ['SIGSTOP past the lease', 4, (node) => freeze(node, lease * (1.1 + random() / 2))],
    ['SIGSTOP within the lease', 5, (node) => freeze(node, lease * 0.7 * random())],
    ['fast restart of the database', server ? 1 : 0, () => restart(false)],
    ['immediate restart of the database', server ? 2 : 0, () => restart(true)],
  ].flatMap(([name, weight, make]) => Array(weight).fill({ name, make }));

  for (let count = 1; count <= faults; count++) {
    // A fault may strike a node that is still opening, but some node must get work done between faults.
    while (!fleet.nodes.some(({ isOpen }) => isOpen)) await sleep(10);
    await sleep(lease * random());
    const { name, make } = pick(kinds);
    await make(pick(fleet.nodes));
    counts[name] = (counts[name] ?? 0) + 1;
    onProgress(count);
  }
  return { counts, freezes };
}
