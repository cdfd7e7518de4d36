import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

const PAUSE_MS = 200;

/** Cancels a search that has not begun, but shows the results of one that has, whenever they come. */
function broken(search, show) {
  let typed = 0;
  return async (text) => {
    const mine = ++typed;
    await sleep(PAUSE_MS);
    if (mine === typed) show(await search(text));
  };
}

function fixed(search, show) {
  let typed = 0;
  return async (text) => {
    const mine = ++typed;
    await sleep(PAUSE_MS);
    if (mine !== typed) return;
    const results = await search(text);
    if (mine === typed) show(results);
  };
}

async function scenario(createSearchBox, remote) {
  let shown;
  const search = remote(async (text) => `results for ${text}`, { name: 'search' });
  const type = createSearchBox(search, (results) => (shown = results));
  await Promise.all([type('c'), sleep(80).then(() => type('ca')), sleep(400).then(() => type('cat'))]);
  assert.equal(shown, 'results for cat', 'The box shows old results.');
}

export default {
  name: 'a stale response that overwrites a newer one',
  symptom: /old results/,
  options: { globals: true },
  broken,
  fixed,
  scenario,
};
