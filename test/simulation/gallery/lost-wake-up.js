import assert from 'node:assert/strict';

/** Ignores a wake-up while it drains, although the queue may have said "empty" already. */
function broken(queue, handle) {
  let isDraining = false;
  return async () => {
    if (isDraining) return;
    isDraining = true;
    for (let job = await queue.shift(); job; job = await queue.shift()) await handle(job);
    isDraining = false;
  };
}

function fixed(queue, handle) {
  let isDraining = false;
  let wasWoken = false;
  return async () => {
    wasWoken = true;
    if (isDraining) return;
    isDraining = true;
    while (wasWoken) {
      wasWoken = false;
      for (let job = await queue.shift(); job; job = await queue.shift()) await handle(job);
    }
    isDraining = false;
  };
}

async function scenario(createWorker, remote) {
  const handled = [];
  const queue = remote([], { name: 'queue' });
  const handle = remote(async (job) => void handled.push(job), { name: 'handle' });
  const wake = createWorker(queue, handle);
  const submit = async (job) => {
    await queue.push(job);
    await wake();
  };
  await Promise.all([submit('a'), submit('b')]);
  assert.equal(handled.length, 2, 'A job was left in the queue.');
}

export default { name: 'a lost wake-up', symptom: /left in the queue/, broken, fixed, scenario };
