// Random transfers between durable actors, through node processes that are killed and frozen. See ../README.md.

import { setTimeout as sleep } from 'node:timers/promises';
import { createDispatcher } from 'callboard';
import { openEngine } from 'callboard/workflow';
import { openFleet } from '../fleet.js';
import { randomFrom } from '../options.js';
import { account, NOT_ENOUGH, OPENING } from './account.js';
import { audit } from './audit.js';

/** A bare ask has no key, so it is never sent again. */
const WAYS = ['ask', 'ask', 'ask', 'tell', 'bare ask'];
/** After these, nobody knows whether the transfer was stored. */
const DOUBTS = ['KILLED', 'ERR_STORE'];
const FROZEN_LEASES = 3;

/** The books, once no mail is left. */
async function readBooks(store, keys) {
  const dispatcher = createDispatcher();
  try {
    const engine = await openEngine(dispatcher, { store, create: false, actors: [account], concurrency: 0 });
    const refs = keys.map((key) => engine.actor(account, key));
    // Twice, since a last payment may send its deposit to a mailbox that has just been seen empty.
    for (const _ of [1, 2]) for (const ref of refs) while ((await ref.info()).waiting > 0) await sleep(20);
    const states = Object.fromEntries(await Promise.all(refs.map(async (ref) => [ref.key, await ref.read()])));
    const letters = await engine.deadLetters({ limit: Number.MAX_SAFE_INTEGER });
    await engine.close();
    return { states, letters };
  } finally {
    await dispatcher.close();
  }
}

/** Gives the problems that it has found, and counts of what happened. */
export async function runBank({ store, nodes, accounts, transfers: count, callers, kills, lease, seed, onFault }) {
  const random = randomFrom(seed);
  const pick = (items) => items[Math.floor(random() * items.length)];
  const keys = Array.from({ length: accounts }, (_, n) => `account-${n}`);
  const transfers = Array.from({ length: count }, (_, id) => {
    return { id, from: pick(keys), to: pick(keys), amount: Math.ceil((random() * OPENING) / 2), way: pick(WAYS) };
  });
  const counts = { SIGKILL: 0, SIGSTOP: 0, acknowledged: 0, refused: 0, unknown: 0, 'sent again': 0 };
  const fleet = openFleet({ program: new URL('node.js', import.meta.url), size: nodes, store, lease });

  async function openNodes(least) {
    for (; fleet.problems.length === 0; await sleep(10)) {
      const open = fleet.nodes.filter(({ isOpen }) => isOpen);
      if (open.length >= least) return open;
    }
    throw new Error(fleet.problems.join('\n'));
  }

  async function send(transfer) {
    for (; ; counts['sent again']++) {
      const error = await pick(await openNodes(1)).ask(transfer);
      if (!error) return 'acknowledged';
      if (error.message === NOT_ENOUGH) return 'refused';
      if (!DOUBTS.includes(error.code)) return error.message;
      if (transfer.way === 'bare ask') return 'unknown';
    }
  }

  /** It ends when all nodes are there again. */
  async function strike(signal) {
    const node = pick(fleet.nodes);
    if (signal === 'SIGKILL') await fleet.replace(node);
    else {
      node.isOpen = false;
      node.signal('SIGSTOP');
      await sleep(FROZEN_LEASES * lease);
      node.isOpen = node.signal('SIGCONT');
    }
    counts[signal]++;
    onFault?.(counts);
    await openNodes(nodes);
  }

  // Each fault strikes in the middle of a round of transfers. The next round waits until it is over.
  const signals = Array(kills)
    .fill('SIGKILL')
    .toSpliced(kills / 2, 0, 'SIGSTOP');
  async function round(signal, index) {
    const left = transfers.slice((index * count) / signals.length, ((index + 1) * count) / signals.length);
    const middle = left[Math.floor(left.length / 2)];
    const work = Array.from({ length: callers }, async () => {
      for (let transfer = left.shift(); transfer; transfer = left.shift()) {
        const [outcome] = await Promise.all([send(transfer), transfer === middle && strike(signal)]);
        transfer.outcome = outcome;
        if (outcome in counts) counts[outcome]++;
      }
    });
    await Promise.all(work);
  }

  try {
    await openNodes(nodes);
    for (const [index, signal] of signals.entries()) await round(signal, index);
    const books = await readBooks(store, keys);
    const problems = [...fleet.problems, ...audit({ transfers, ...books })];
    return { problems, counts: { ...counts, 'dead letters': books.letters.length } };
  } finally {
    await fleet.close();
  }
}
