import assert from 'node:assert/strict';

const TIMEOUT_MS = 3_000;

function createClient(send, takeWaiter) {
  const waiters = new Map();
  let lastId = 0;
  const receive = ({ id, body }) => takeWaiter(waiters, id)?.(body);
  return (question) =>
    new Promise((resolve) => {
      const id = ++lastId;
      const settle = (answer) => {
        clearTimeout(timer);
        waiters.delete(id);
        resolve(answer);
      };
      const timer = setTimeout(settle, TIMEOUT_MS, 'timed out');
      waiters.set(id, settle);
      send({ id, question }).then(receive);
    });
}

/** Gives each reply to the oldest request that waits. One that timed out no longer does, but its reply still comes. */
const broken = (send) => createClient(send, (waiters) => waiters.values().next().value);

const fixed = (send) => createClient(send, (waiters, id) => waiters.get(id));

async function scenario(connect, remote) {
  const ask = connect(remote(async ({ id, question }) => ({ id, body: `profile of ${question}` }), { name: 'send' }));
  for (const user of ['ann', 'bob']) {
    assert.ok([`profile of ${user}`, 'timed out'].includes(await ask(user)), "A user got another's profile.");
  }
}

export default {
  name: 'a late reply given to the next request',
  symptom: /another's profile/,
  options: { globals: true },
  broken,
  fixed,
  scenario,
};
