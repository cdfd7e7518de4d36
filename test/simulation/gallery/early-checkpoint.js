import assert from 'node:assert/strict';

/** Handles messages side by side, and saves each offset as it ends, although an earlier one may yet fail. */
function broken(offsets, handle, commit) {
  return Promise.allSettled(offsets.map((offset) => handle(offset).then(() => commit(offset))));
}

function fixed(offsets, handle, commit) {
  const handled = offsets.map((offset) => handle(offset));
  const prefixes = offsets.map((offset, index) => Promise.all(handled.slice(0, index + 1)).then(() => commit(offset)));
  return Promise.allSettled(prefixes);
}

async function scenario(consume, remote) {
  const handled = new Set();
  let checkpoint = 0;
  const handle = remote(async (offset) => void handled.add(offset), { name: 'handle' });
  const commit = remote(async (offset) => (checkpoint = Math.max(checkpoint, offset)), { name: 'commit' });
  while (checkpoint < 3) await consume([1, 2, 3].slice(checkpoint), handle, commit);
  assert.equal(handled.size, 3, 'A message was skipped.');
}

export default {
  name: 'a checkpoint ahead of unfinished work',
  symptom: /skipped/,
  options: { faults: { calls: 1 } },
  broken,
  fixed,
  scenario,
};
