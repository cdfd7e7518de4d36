import { parseArgs } from 'node:util';

const STORES = ['sqlite', 'postgres'];

/** Reads `--store`, `--seed` and these, which are given with their defaults. */
export function readOptions(numbers) {
  const defaults = { store: STORES.join(), seed: Date.now() % 2 ** 31, ...numbers };
  const options = Object.fromEntries(Object.keys(defaults).map((name) => [name, { type: 'string' }]));
  const { store, ...rest } = { ...defaults, ...parseArgs({ options }).values };
  const stores = store.split(',');
  if (!stores.every((name) => STORES.includes(name))) throw new TypeError(`--store must be ${STORES.join(' or ')}.`);
  for (const [name, text] of Object.entries(rest)) {
    if (!/^\d+$/.test(text)) throw new TypeError(`--${name} must be a whole number.`);
    rest[name] = Number(text);
  }
  return { stores, ...rest };
}

/** The 32-bit linear congruential generator of Numerical Recipes. */
export const randomFrom = (seed) => () => (seed = (Math.imul(seed, 1_664_525) + 1_013_904_223) >>> 0) / 2 ** 32;
