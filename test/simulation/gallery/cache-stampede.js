import assert from 'node:assert/strict';

/** Shares a load that is under way. But a miss may be heard of only after that load has ended. */
function broken(cache, load) {
  const loading = new Map();
  const fill = async (key) => {
    const value = await load(key);
    await cache.set(key, value);
    return value;
  };
  return async (key) => (await cache.get(key)) ?? share(loading, key, fill);
}

function fixed(cache, load) {
  const loading = new Map();
  const lookUp = async (key) => {
    const cached = await cache.get(key);
    if (cached !== undefined) return cached;
    const value = await load(key);
    await cache.set(key, value);
    return value;
  };
  return (key) => share(loading, key, lookUp);
}

function share(underWay, key, work) {
  if (!underWay.has(key)) {
    const result = work(key).finally(() => underWay.delete(key));
    underWay.set(key, result);
  }
  return underWay.get(key);
}

async function scenario(createReader, remote) {
  let loads = 0;
  const load = remote(async (key) => `${key}, edition ${++loads}`, { name: 'load' });
  const read = createReader(remote(new Map(), { name: 'cache' }), load);
  await Promise.all([read('report'), read('report'), read('report')]);
  assert.equal(loads, 1, 'The report was loaded more than once.');
}

export default { name: 'a cache stampede', symptom: /loaded more than once/, broken, fixed, scenario };
