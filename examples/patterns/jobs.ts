// The jobs of the programs in this folder.

import { defineJob } from 'callboard';

/** For each round i, adds the integers below i × 10,000,000. Its progress is a percentage. */
export const sumRounds = defineJob(import.meta.url, 'sumRounds', (rounds: number, ctx) => {
  let total = 0;
  for (let i = 1; i <= rounds; i++) {
    ctx.throwIfCancelled();
    for (let n = 0; n < i * 10_000_000; n++) total += n;
    ctx.progress((100 * i) / rounds);
  }
  return total;
});

export const countPrimes = defineJob(import.meta.url, 'countPrimes', (below: number, ctx) => {
  let count = 0;
  for (let n = 2; n < below; n++) {
    ctx.throwIfCancelled();
    let divisor = 2;
    while (divisor * divisor <= n && n % divisor !== 0) divisor++;
    if (divisor * divisor > n) count++;
  }
  return count;
});

export const countParagraphs = defineJob(
  import.meta.url,
  'countParagraphs',
  (html: string) => html.match(/<p[\s>]/gi)?.length ?? 0,
);
