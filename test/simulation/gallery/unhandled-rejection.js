import assert from 'node:assert/strict';

/** Awaits two requests in turn. If the second fails first, nothing handles it yet, and Node ends the process. */
async function broken(api) {
  try {
    const user = api.user();
    const orders = api.orders();
    return `${await user} has ${await orders}`;
  } catch {
    return 'try again later';
  }
}

async function fixed(api) {
  try {
    const [user, orders] = await Promise.all([api.user(), api.orders()]);
    return `${user} has ${orders}`;
  } catch {
    return 'try again later';
  }
}

async function scenario(render, remote) {
  const page = await render(remote({ user: async () => 'ann', orders: async () => '2 orders' }, { name: 'api' }));
  assert.ok(['ann has 2 orders', 'try again later'].includes(page), 'The page is garbled.');
}

export default {
  name: 'a rejection that is awaited too late',
  symptom: /api\.orders fail/,
  options: { faults: { calls: 1 } },
  broken,
  fixed,
  scenario,
};
