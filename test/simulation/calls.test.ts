import { pbkdf2 } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import fs from 'node:fs/promises';
import http from 'node:http';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import { defineActor, spawn, supervise } from 'callboard';
import { explore, simulate, withLatency } from 'callboard/testing';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failure, open } from '../support/dispatcher.ts';
import { usePostgres } from '../support/postgres.ts';
import { folder } from '../support/process.ts';
import '../support/warnings.ts';

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

class Register {
  #value = 0;
  async get() {
    return this.#value;
  }
  async set(value) {
    this.#value = value;
  }
  get peek() {
    return this.#value;
  }
}

/** Every result that the search comes upon. */
async function outcomes(scenario, options = {}) {
  const seen = new Set();
  await explore(async (scope) => seen.add(await scenario(scope)), options);
  return [...seen].sort();
}

/** The values that two increments may leave in a register. */
const increments = (make) => async (scope) => {
  const db = withLatency(scope, make());
  await db.set(0);
  await Promise.all([1, 2].map(async () => db.set((await db.get()) + 1)));
  return db.get();
};

describe('a wrapper', () => {
  test('lets calls interleave, on a class with private fields', async () => {
    expect(await outcomes(increments(() => new Register()))).toEqual([1, 2]);
  });

  test('shows the object as it is, but for its methods', () =>
    simulate(async (scope) => {
      const register = Object.assign(new Register(), { rows: [1] });
      const db = withLatency(scope, register);
      const { set } = db;
      await set(3);
      db.extra = 1;
      expect([db.peek, db.rows === register.rows, register.extra, db.set === set]).toEqual([3, true, 1, true]);
      expect([db instanceof Register, 'get' in db, Object.keys(db), String(db)]).toEqual([
        true,
        true,
        ['rows', 'extra'],
        '[object Object]',
      ]);
      expect(await withLatency(scope, Object.freeze({ one: () => 1 })).one()).toBe(1);
      expect(await withLatency(scope, new Map([[1, 2]])).get(1)).toBe(2);
    }));

  test('of a function passes on this, its arguments and its error, and delays its methods too', () =>
    simulate(async (scope) => {
      function add(n) {
        return n < 0 ? Promise.reject('negative') : this.base + n;
      }
      const wrapped = withLatency(scope, Object.assign(add, { version: () => 2 }));
      expect([wrapped.name, await wrapped.call({ base: 1 }, 2), await failure(wrapped(-1))]).toEqual([
        'add',
        3,
        'negative',
      ]);
      await expect(wrapped.version()).resolves.toBe(2);
    }));

  test("leaves an emitter's own methods, and generators, as they are", () =>
    simulate(async (scope) => {
      class Feed extends EventEmitter {
        async publish(item) {
          this.emit('item', item);
        }
        *items() {
          yield 1;
        }
      }
      const feed = withLatency(scope, new Feed());
      const heard = [];
      await feed.on('item', (item) => heard.push(item)).publish('a');
      expect([heard, [...feed.items()]]).toEqual([['a'], [1]]);
    }));

  test('refuses bad input, and use outside a run', async () => {
    expect(() => withLatency(open(), {})).toThrow('inside explore or simulate');
    expect(() => withLatency({}, {})).toThrow('"scope" must be');
    const db = await simulate((scope) => {
      expect(() => withLatency(scope, 5)).toThrow('"target" must be an object or a function');
      expect(() => withLatency(scope, {}, { longest: -1 })).toThrow('"longest" must be');
      expect(() => withLatency(scope, {}, { timeout: 0 })).toThrow('"timeout" must be');
      return withLatency(scope, new Register());
    });
    expect(await failure(db.get())).toMatchObject({
      code: 'ERR_CLOSED',
      message: expect.stringContaining('Register.get'),
    });
  });
});

describe('time', () => {
  const duration = (wrapper, options) =>
    outcomes(async (scope) => {
      await withLatency(scope, async () => {}, wrapper)();
      return scope.now();
    }, options);

  test('a request and its reply each take up to longest, which is longestJob by default', async () => {
    const times = await duration({ longest: 100 });
    expect([Math.min(...times), Math.max(...times), times.length > 10]).toEqual([0, 200, true]);
    expect(Math.max(...(await duration({}, { longestJob: 7 })))).toBe(14);
    expect(await duration({ longest: 0 })).toEqual([0]);
  });

  test('a call outlasts a timeout before or after it takes effect, but not one beyond its reach', async () => {
    const scenario = (ms) => async (scope) => {
      const register = new Register();
      const call = withLatency(scope, register, { longest: 100 }).set(1);
      return Promise.race([call.then(() => 'answered'), sleep(ms).then(() => `late, at ${register.peek}`)]);
    };
    expect(await outcomes(scenario(50), { globals: true })).toEqual(['answered', 'late, at 0', 'late, at 1']);
    expect(await outcomes(scenario(201), { globals: true })).toEqual(['answered']);
  });

  test('with latency, a yield outlasts a timeout, and so charges twice', async () => {
    const scenario = async (scope) => {
      let charges = 0;
      const charge = (ctx) => {
        charges++;
        return ctx.yield();
      };
      await scope.run(charge, { timeout: 1_000, retry: { attempts: 2 } }).catch(() => {});
      return charges;
    };
    expect(await outcomes(scenario, { latency: 5_000, strategy: 'exhaustive' })).toEqual([1, 2]);
    expect(await outcomes(scenario, { latency: 999 })).toEqual([1]);
  });

  test('a fake that uses timers and the clock has the virtual ones', async () => {
    const scenario = async (scope) => {
      const start = Date.now();
      return (await withLatency(scope, () => sleep(86_400_000).then(Date.now))()) - start;
    };
    expect(await simulate(scenario, { globals: true })).toBe(86_400_000);
  });

  test('a loop that polls a call for a time to come ends in the calm schedule too', async () => {
    const scenario = async (scope) => {
      const end = Date.now() + 60_000;
      const isOver = withLatency(scope, async () => Date.now() >= end);
      while (!(await isOver()));
      return 'over';
    };
    expect(await simulate(scenario, { globals: true })).toBe('over');
  });
});

describe('real I/O', () => {
  const postgres = usePostgres();

  test.for([false, true])('on a file is searched, with globals: %s', async (globals) => {
    const path = join(folder(), 'count');
    const file = () => ({
      get: async () => Number(await fs.readFile(path, 'utf8')),
      set: (n) => fs.writeFile(path, `${n}`),
    });
    expect(await outcomes(increments(file), { globals, runs: 30 })).toEqual([1, 2]);
  });

  test.for([false, true])('on a pool of PostgreSQL is searched, with globals: %s', async (globals) => {
    const pool = new pg.Pool({ connectionString: await postgres.database(), connectionTimeoutMillis: 100_000 });
    onTestFinished(() => pool.end());
    const scenario = async (scope) => {
      const db = withLatency(scope, pool, { timeout: 100_000 });
      await db.query('CREATE TABLE IF NOT EXISTS seats (n int); DELETE FROM seats');
      const book = async () =>
        (await db.query('SELECT 1 FROM seats')).rowCount || db.query('INSERT INTO seats VALUES (1)');
      await Promise.all([book(), book()]);
      return (await db.query('SELECT 1 FROM seats')).rowCount;
    };
    expect(await outcomes(scenario, { globals, runs: 30 })).toEqual([1, 2]);
  });

  test('is waited for on a connection or a thread that is open already, in crypto, and behind a real timer', async () => {
    const server = createServer((socket) => socket.pipe(socket)).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const socket = connect(server.address().port, '127.0.0.1');
    const echo =
      "const { parentPort } = require('node:worker_threads'); parentPort.on('message', (m) => parentPort.postMessage(m));";
    const worker = new Worker(echo, { eval: true });
    onTestFinished(() => Promise.all([socket.destroy(), server.close(), worker.terminate()]));
    await Promise.all([once(socket, 'connect'), once(worker, 'online')]);
    const real = {
      socket: () => Promise.all([socket.write('a'), once(socket, 'data')]),
      thread: () => Promise.all([worker.postMessage('b'), once(worker, 'message')]),
      crypto: () => promisify(pbkdf2)('a', 'b', 1, 1, 'sha256'),
      timer: () => sleep(2),
    };
    const scenario = async (scope) => {
      const wrapped = withLatency(scope, real, { longest: 0, timeout: 100_000 });
      const answers = Promise.all(Object.keys(real).map((name) => wrapped[name]()));
      return Promise.race([answers.then(() => 'answered'), scope.sleep(1).then(() => 'overtaken')]);
    };
    expect(await outcomes(scenario, { runs: 10 })).toEqual(['answered']);
  });

  test('includes the body of a response to fetch', async () => {
    const server = http.createServer((_, response) =>
      response.write('a', () => sleep(20).then(() => response.end('b'))),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close().closeAllConnections());
    const scenario = async (scope) => {
      const response = await withLatency(scope, fetch)(`http://127.0.0.1:${server.address().port}`);
      return response.text();
    };
    expect(await outcomes(scenario, { runs: 3, globals: true })).toEqual(['ab']);
  });

  test('is done one call at a time, and a call within it goes straight through', async () => {
    let active = 0;
    const scenario = async (scope) => {
      const inner = withLatency(scope, async () => active);
      const outer = withLatency(scope, async () => {
        active++;
        await fs.stat('.');
        return inner().finally(() => active--);
      });
      return String(await Promise.all([outer(), outer(), outer()]));
    };
    expect(await outcomes(scenario, { runs: 20 })).toEqual(['1,1,1']);
  });

  test('outside a wrapped call is refused, and the error names withLatency', async () => {
    expect((await failure(simulate(() => fs.stat('.')))).message).toMatch(/real I\/O.*withLatency/);
  });

  test('that never answers fails the search with its name, and the caller unwinds', async () => {
    let hasUnwound = false;
    const db = { query: () => fs.stat('.').then(() => new Promise(() => {})) };
    const scenario = (scope) =>
      withLatency(scope, db, { name: 'db', timeout: 20 })
        .query()
        .finally(() => (hasUnwound = true));
    const { cause } = await failure(explore(scenario));
    expect([cause.code, cause.message, hasUnwound]).toEqual(['ERR_TIMEOUT', expect.stringContaining('db.query'), true]);
  });

  test('a call that waits in memory lets others go on, and is named in a deadlock', async () => {
    const scenario = (gives) => (scope) => {
      let give;
      const item = new Promise((resolve) => (give = resolve));
      const queue = withLatency(scope, { take: () => item, give }, { name: 'queue' });
      return Promise.all([queue.take(), gives && queue.give('x')]).then(([taken]) => taken);
    };
    expect(await outcomes(scenario(true))).toEqual(['x']);
    expect((await failure(explore(scenario(false)))).message).toMatch(
      /Deadlock.*queue.take#1 at .*calls.test.ts:\d+ has not answered/s,
    );
  });
});

describe('faults', () => {
  test('a call fails before or after it takes effect, no more often than asked', async () => {
    const scenario = async (scope) => {
      let effects = 0;
      const call = withLatency(scope, async () => effects++);
      const codes = await Promise.all(
        [call(), call()].map((answer) =>
          answer.then(
            () => '',
            ({ code }) => code,
          ),
        ),
      );
      return `${effects} ${codes.join('')}`;
    };
    const options = { faults: { calls: 1 }, strategy: 'exhaustive', longestJob: 0 };
    expect(await outcomes(scenario, options)).toEqual(['1 ERR_INJECTED', '2 ', '2 ERR_INJECTED']);
  });

  const counter = defineActor(import.meta.url, 'counter', () => {
    let count = 0;
    return { add: () => ++count };
  });

  test.for([undefined, 'dedicated'])(
    'a supervised actor on thread %s loses its state, and that replays',
    async (thread) => {
      const scenario = async (scope) => {
        const ref = spawn(supervise(scope), counter, undefined, { thread });
        await ref.ask.add().catch(() => {});
        if ((await ref.ask.add().catch(() => 2)) !== 2) throw new Error('Forgotten.');
      };
      const found = await failure(explore(scenario, { faults: { restarts: 1 } }));
      expect(found.trace.match(/fault: counter#\d+ is made to fault/g)).toHaveLength(1);
      expect((await failure(explore(scenario, { replay: found.replay }))).trace).toBe(found.trace);
    },
  );
});
