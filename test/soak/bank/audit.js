import { NOT_ENOUGH, OPENING } from './account.js';

/** How often a transfer may have taken effect, by what its sender heard. */
const EFFECTS = { acknowledged: [1], refused: [0], unknown: [0, 1] };

/** The problems in the books. `states` has each account's state by its key. */
export function audit({ transfers, states, letters }) {
  const problems = [];
  const outcomes = transfers.map(({ outcome }) => outcome);
  for (const { method, args, error } of letters) {
    const { id, way } = args[0];
    if (way === 'tell' && outcomes[id] === 'acknowledged' && error.message === NOT_ENOUGH) outcomes[id] = 'refused';
    else problems.push(`There is a dead letter of ${method}(${JSON.stringify(args)}): ${error.message}`);
  }
  for (const { id, from, to } of transfers) {
    const [paid, received] = [states[from].paid, states[to].received].map((ids) => ids.filter((n) => n === id).length);
    if (paid !== received || !EFFECTS[outcomes[id]]?.includes(paid))
      problems.push(`Transfer ${id} (${outcomes[id]}) was paid ${paid} times and received ${received} times.`);
  }
  const sumOf = (ids) => ids.reduce((sum, id) => sum + transfers[id].amount, 0);
  let surplus = 0;
  for (const [key, { balance, paid, received }] of Object.entries(states)) {
    surplus += balance - OPENING;
    if (balance < 0 || balance !== OPENING + sumOf(received) - sumOf(paid))
      problems.push(`The balance of ${key}, ${balance}, does not follow from its transfers.`);
    for (const from of Object.keys(states)) {
      const sent = states[from].paid.filter((id) => transfers[id].to === key);
      if (sent.join() !== received.filter((id) => transfers[id].from === from).join())
        problems.push(`${key} did not receive what ${from} paid it, in that order.`);
    }
  }
  if (surplus !== 0) problems.push(`The total is off by ${surplus}.`);
  return problems;
}
