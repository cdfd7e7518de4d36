import fc from 'fast-check';
import { expect, test } from 'vitest';
import { audit, isAnswered, linesOf, startNode } from '../support/workflow-node.js';
import { AWKWARD } from './store-contract.js';

const names = (count, prefix = 'run') => Array.from({ length: count }, (_, n) => `${prefix}-${n}`);
const timesRun = (nodes) => linesOf(nodes).filter(([word]) => word === 'ran').length;
/** Longer than any test, so that nothing which needs a lease to lapse can pass. */
const ENDLESS = 3_600_000;

/** What processes that share a store must do. `place` gives the location of a new, empty one. */
export function nodeContract(place: () => string | Promise<string>) {
  test('200 runs outlive 50 kills at random moments, and no recorded step repeats', async () => {
    const [store, nodes, acknowledged] = [await place(), [], new Set()];
    const ids = names(50, 'life').flatMap((life) => names(4, life));
    const input = { count: 5 };
    // Each life is given four new runs, and ends at one of their twenty steps, amid those that it takes over.
    for (const moment of fc.sample(fc.noBias(fc.integer({ min: 1, max: 20 })), { seed: 1, numRuns: 50 })) {
      const node = startNode(store, { lease: 100 });
      const wanted = ids.slice(0, 4 * nodes.push(node)).filter((id) => !acknowledged.has(id));
      const starts = wanted.map(
        async (id) => (await isAnswered(node.ask('start', 'steps', id, input))) && acknowledged.add(id),
      );
      await node.said(`ran life-${nodes.length - 1}-`, moment);
      node.kill('SIGKILL');
      await Promise.all([node.ended, ...starts]);
    }
    const last = startNode(store, { lease: 100 });
    for (const id of ids) if (!acknowledged.has(id)) await last.ask('start', 'steps', id, input);
    const results = await Promise.all(ids.map(async (id) => [id, await last.ask('result', id)]));
    await last.close();
    expect(Object.fromEntries(results)).toEqual(audit([...nodes, last]));
    expect(results.filter(([, pids]) => pids.length !== input.count)).toEqual([]);
    expect(results.filter(([, pids]) => new Set(pids).size > 1).length).toBeGreaterThan(20);
  }, 300_000);

  test('a step that kills every process faults its run after eight takeovers, and no other', async () => {
    const store = await place();
    const client = startNode(store, { concurrency: 0 });
    await client.ask('start', 'killer', 'guilty');
    await client.ask('start', 'steps', 'innocent', { count: 20 });
    let [node, deaths] = [undefined, -1];
    do node = startNode(store, { lease: 100 });
    while (++deaths < 20 && !(await isAnswered(node.ask('result', 'guilty').catch(unlessLimit))));
    expect(deaths).toBe(8);
    await node.said('undone');
    expect(await client.ask('info', 'guilty')).toMatchObject({
      state: 'faulted',
      error: { message: expect.stringContaining('8 times') },
    });
    expect(await client.ask('result', 'innocent')).toHaveLength(20);
  });

  test('a node that starts during the slow step of another leaves it alone', async () => {
    const store = await place();
    const first = startNode(store, { concurrency: 1 });
    await first.ask('start', 'steps', 'slow', { count: 1, gated: 0 });
    await first.said('ran');
    const second = startNode(store);
    await second.ask('start', 'steps', 'quick', { count: 1 });
    expect(await second.ask('result', 'quick')).toEqual([second.pid]);
    await first.ask('release');
    expect(await second.ask('result', 'slow')).toEqual([first.pid]);
    await Promise.all([first.close(), second.close()]);
    expect(timesRun([first, second])).toBe(2);
  });

  test('a step that blocks its event loop for three leases runs once', async () => {
    const [store, lease] = [await place(), 1_000];
    const nodes = [startNode(store, { lease }), startNode(store, { lease })];
    await Promise.all(nodes.map((node) => node.ask('open')));
    await nodes[0].ask('start', 'blocker', 'run', 3 * lease);
    const pid = await nodes[1].ask('result', 'run');
    await Promise.all(nodes.map((node) => node.close()));
    expect(linesOf(nodes).filter(([word]) => word !== 'closing')).toEqual([['blocking']]);
    expect(nodes.map((node) => node.pid)).toContain(pid);
  });

  test('a node that was frozen past its lease commits nothing', async () => {
    const store = await place();
    const first = startNode(store, { lease: 1_000 });
    await first.ask('start', 'steps', 'run', { count: 2, gated: 0 });
    await first.said('ran');
    const second = startNode(store, { concurrency: 0 });
    // Frozen in a transaction, it would keep its lock. A write by another shows that it is in none.
    for (let n = 0; ; n++) {
      first.kill('SIGSTOP');
      if (
        await second.ask('start', 'echo', `probe-${n}`).then(
          () => true,
          () => false,
        )
      )
        break;
      first.kill('SIGCONT');
      await first.ask('info', 'run');
    }
    const third = startNode(store);
    await third.ask('release');
    expect(await third.ask('result', 'run')).toEqual([third.pid, third.pid]);
    first.kill('SIGCONT');
    await first.ask('release');
    expect(await first.ask('result', 'run')).toEqual([third.pid, third.pid]);
    await first.close();
    expect(linesOf([first]).map(([word]) => word)).toEqual(['ran', 'closing']);
  });

  test('a node that drains hands its runs to one that starts, with no wait for a lease', async () => {
    const [store, ids] = [await place(), names(20)];
    const old = startNode(store, { lease: ENDLESS, grace: ENDLESS });
    await Promise.all(ids.map((id) => old.ask('start', 'steps', id, { count: 3, gated: 0 })));
    await old.said('ran', ids.length);
    const closed = old.close();
    await old.said('closing');
    const young = startNode(store);
    await young.ask('open');
    await Promise.all([old.ask('release'), closed]);
    for (const id of ids) expect(await young.ask('result', id)).toEqual([old.pid, young.pid, young.pid]);
    await young.close();
    expect(timesRun([old, young])).toBe(3 * ids.length);
  });

  test('processes that make one store together, and start the same runs, run each step once', async () => {
    const [store, ids] = [await place(), names(20)];
    const nodes = names(5).map(() => startNode(store, { concurrency: 2 }));
    const work = (node) => async (id) => {
      await node.ask('start', 'steps', id, { count: 3 });
      return node.ask('result', id);
    };
    const results = await Promise.all(nodes.map((node) => Promise.all(ids.map(work(node)))));
    await Promise.all(nodes.map((node) => node.close()));
    expect(results).toEqual(nodes.map(() => results[0]));
    expect(timesRun(nodes)).toBe(3 * ids.length);
  });

  test('inputs, messages and results cross processes, whatever their Unicode', async () => {
    const store = await place();
    const [client, worker] = [startNode(store, { concurrency: 0 }), startNode(store)];
    await worker.ask('open');
    const trip = async (id) => {
      const [input, payload] = [new Map([[id, `${id}\ud800`]]), { id, at: new Date(1), big: 2n ** 70n }];
      await client.ask('start', 'echo', id, input);
      const result = client.ask('result', id);
      await client.ask('send', id, id, 'of another type');
      await client.ask('send', id, 'go', payload);
      expect(await result).toEqual([input, payload]);
    };
    await Promise.all(AWKWARD.map(trip));
    await Promise.all([client.close(), worker.close()]);
  });
}

function unlessLimit(error) {
  if (error.code !== 'ERR_TAKEOVER_LIMIT') throw error;
}
