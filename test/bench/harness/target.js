/**
 * What Callboard's median must reach. `times` and `within` compare it with the best peer, or with `peer`.
 *
 * @typedef {object} Target
 * @property {number} [times] At least this many times as good.
 * @property {number} [within] At most this many times as bad: 1.05 is "within 5%".
 * @property {string} [peer]
 * @property {number} [limit] No worse than this, in the figure's unit.
 * @property {boolean} [everyRound] The limit holds for the worst round, not only for the median.
 */

/** How many times as good `value` is as `other`. */
export const advantage = (better, value, other) => (better === 'higher' ? value / other : other / value);

/** The name of the best contender other than Callboard, if there is one. */
export function bestPeer(better, medians) {
  const peers = [...medians.keys()].filter((name) => name !== 'callboard');
  peers.sort((a, b) => medians.get(a) - medians.get(b));
  return peers.at(better === 'higher' ? -1 : 0);
}

/** The target in words, and whether the medians meet it. `rounds` are Callboard's values. */
export function judge(target, { unit, better }, medians, rounds) {
  const { times, within, limit, everyRound, peer = bestPeer(better, medians) } = target;
  const ours = medians.get('callboard');
  if (limit !== undefined) {
    const isWithin = (value) => (better === 'higher' ? value >= limit : value <= limit);
    const text = `${better === 'higher' ? 'at least' : 'at most'} ${limit} ${unit}`;
    return everyRound ? { text: `${text} in every round`, met: rounds.every(isWithin) } : { text, met: isWithin(ours) };
  }
  if (!medians.has(peer) || (times ?? within) === undefined) {
    throw new TypeError(`Target ${JSON.stringify(target)} needs a limit, or a peer with "times" or "within".`);
  }
  const ratio = advantage(better, ours, medians.get(peer));
  return times === undefined
    ? { text: `within ${within} × ${peer} (is ${(1 / ratio).toFixed(2)} ×)`, met: 1 / ratio <= within }
    : { text: `${times} × as good as ${peer} (is ${ratio.toFixed(2)} ×)`, met: ratio >= times };
}
