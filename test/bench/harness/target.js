/**
 * What Callboard's median must reach. `times` and `within` compare it with the best peer, or with `peer`.
 *
 * @typedef {object} Target
 * @property {number} [times] At least this many times as good.
 * @property {number} [within] At most this many times as bad: 1.05 is "within 5%".
 * @property {string} [peer]
 * @property {number} [limit] No worse than this, in the figure's unit.
 */

/** How many times as good `value` is as `other`. */
export const advantage = (better, value, other) => (better === 'higher' ? value / other : other / value);

/** The name of the best contender other than Callboard, if there is one. */
export function bestPeer(better, medians) {
  const peers = [...medians.keys()].filter((name) => name !== 'callboard');
  peers.sort((a, b) => medians.get(a) - medians.get(b));
  return peers.at(better === 'higher' ? -1 : 0);
}

/** The target in words, and whether the medians meet it. */
export function judge(target, { unit, better }, medians) {
  const { times, within, limit, peer = bestPeer(better, medians) } = target;
  const ours = medians.get('callboard');
  if (limit !== undefined) {
    return better === 'higher'
      ? { text: `at least ${limit} ${unit}`, met: ours >= limit }
      : { text: `at most ${limit} ${unit}`, met: ours <= limit };
  }
  if (!medians.has(peer) || (times ?? within) === undefined) {
    throw new TypeError(`Target ${JSON.stringify(target)} needs a limit, or a peer with "times" or "within".`);
  }
  const ratio = advantage(better, ours, medians.get(peer));
  return times === undefined
    ? { text: `within ${within} × ${peer} (is ${(1 / ratio).toFixed(2)} ×)`, met: 1 / ratio <= within }
    : { text: `${times} × as good as ${peer} (is ${ratio.toFixed(2)} ×)`, met: ratio >= times };
}
