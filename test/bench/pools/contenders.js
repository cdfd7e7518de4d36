const POOLS = ['callboard', 'piscina', 'tinypool', 'poolifier', 'workerpool'];
const PROCESS_POOLS = ['callboard', 'tinypool', 'workerpool'];

/**
 * Loads a pool's library, and returns a function that opens a pool: `{ run(body, input), move(body, input, transfer),
 * close() }`, where `body` names an export of bodies.js. With `ahead`, a peer may send jobs to busy threads: that
 * speeds up a burst of tiny jobs, and unbalances long ones. Callboard takes no such hint. With `processes`, its
 * workers are child processes.
 */
export async function loadPool(name) {
  const { open } = await import(`./${name}.js`);
  return ({ threads = 2, ahead = false, processes = false } = {}) => open({ threads, ahead, processes });
}

export const openPool = async (name, settings) => (await loadPool(name))(settings);

/** A contender for each pool, which calls `measure` with the pool's name. */
export const forEachPool = (measure, names = POOLS) =>
  Object.fromEntries(names.map((name) => [name, () => measure(name)]));

export async function withPool(name, measure, settings) {
  const pool = await openPool(name, settings);
  const figure = await measure(pool);
  await pool.close();
  return figure;
}

/** A contender for each pool, which calls `measure` with the open pool. */
export const onEachPool = (measure, settings) =>
  forEachPool((name) => withPool(name, measure, settings), settings?.processes ? PROCESS_POOLS : POOLS);
