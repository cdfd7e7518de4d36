import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { expect, onTestFinished, test } from 'vitest';
import { application, ROOT, run, start } from '../support/process.ts';

const EXAMPLE = join(ROOT, 'examples/supervised-service');
const SOURCE = ['--import', 'tsx', join(EXAMPLE, 'main.ts')];
const KILLER = ['--expose-gc', '--import', './test/support/thread-killer.js'];
/** How many primes there are below each number. */
const PRIMES = { 100000: 9_592, 200000: 17_984, 500000: 41_538, 1000000: 78_498, 100000000: 5_761_455 };
const SLOW = 100_000_000;

/** The example as JavaScript, as it would be deployed. Under tsx, a thread takes several times as long to boot. */
function compiled() {
  const files = readdirSync(EXAMPLE).map((name) => {
    const source = readFileSync(join(EXAMPLE, name), 'utf8').replaceAll(".ts';", ".js';");
    return [name.replace(/ts$/, 'js'), transformSync(source, { loader: 'ts' }).code];
  });
  return [join(application(Object.fromEntries(files)), 'main.js')];
}

async function startService(settings = {}, program = compiled()) {
  const env = { PORT: 0, THREADS: 1, TIMEOUT: 60_000, ...settings };
  const stdio = ['ignore', 'pipe', 'pipe', 'ipc'];
  const child = start(process.execPath, [...KILLER, ...program], { cwd: ROOT, env, stdio });
  const [origin, port] = await child.printed(/http:\/\/127\.0\.0\.1:(\d+)(?=\n)/);
  const request = async (path, options = {}) => {
    const response = await fetch(origin + path, options);
    return { status: response.status, ...(await response.json()) };
  };
  const order = async (name, value = null) => {
    child.send([name, value]);
    return (await once(child, 'message'))[0];
  };
  return Object.assign(child, { port, request, order, count: (below) => request(`/primes?below=${below}`) });
}

const right = (below) => ({ status: 200, below, primes: PRIMES[below] });
const failure = (status, code) => ({ status, code, error: expect.stringMatching(/\w+ .*\.$/) });
const FAILURES = [failure(503, 'ERR_THREAD_CRASHED'), failure(504, 'ERR_TIMEOUT')];

/** Keeps 8 requests in flight until `isEnough`, checks each answer, and counts them by code. */
async function load(service, isEnough) {
  const sizes = [100_000, 200_000, 500_000, 1_000_000];
  const tally = { sent: 0, right: 0, ERR_THREAD_CRASHED: 0, ERR_TIMEOUT: 0 };
  const client = async () => {
    while (!isEnough(tally)) {
      expect(tally.sent, JSON.stringify(tally)).toBeLessThan(50_000);
      const below = sizes[tally.sent++ % sizes.length];
      const answer = await service.count(below);
      expect([right(below), ...FAILURES]).toContainEqual(answer);
      tally[answer.code ?? 'right']++;
    }
  };
  await Promise.all(Array.from({ length: 8 }, client));
  return tally;
}

async function expectCleanStop(service) {
  service.kill('SIGTERM');
  const { code, stderr } = await service.ended;
  expect([code, stderr.replace(/^Restarting primes: .*\n/gm, '')]).toEqual([0, '']);
}

test('it counts primes, and says what is wrong with a bad request', async () => {
  const service = await startService({}, SOURCE);
  expect(await service.count(1_000_000)).toEqual(right(1_000_000));
  expect(await service.count(100_000)).toEqual(right(100_000));
  const small = await Promise.all([0, 2, 3, 10].map(service.count));
  expect(small.map(({ primes }) => primes)).toEqual([0, 0, 1, 4]);
  for (const below of ['', 'ten', '-1', '1.5', SLOW + 1]) {
    expect(await service.count(below)).toEqual({ status: 400, error: expect.stringContaining('"below" must be') });
  }
  expect(await service.request('/')).toMatchObject({ status: 404 });
  expect(await service.request('/primes?below=10', { method: 'POST' })).toMatchObject({ status: 404 });
  await expectCleanStop(service);
});

test('a bad setting is named, and the exit code is 2', async () => {
  expect(await run(process.execPath, SOURCE, { cwd: ROOT, env: { PORT: 0, THREADS: 0 } })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('THREADS must be a whole number'),
  });
});

test('a request that finds the mailbox full is refused, and the others are answered', async () => {
  const service = await startService({ MAILBOX: 1 });
  const answers = await Promise.all([SLOW, SLOW, SLOW, SLOW].map(service.count));
  expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([200, 503]));
  for (const answer of answers) expect([right(SLOW), failure(503, 'ERR_MAILBOX_FULL')]).toContainEqual(answer);
});

test('a request that takes too long gets a 504', async () => {
  const service = await startService({ TIMEOUT: 10 });
  expect(await service.count(SLOW)).toEqual(failure(504, 'ERR_TIMEOUT'));
  await expectCleanStop(service);
});

test('on SIGTERM, requests in flight are answered and new ones are refused', async () => {
  const service = await startService();
  const sizes = [SLOW, 100_000, 200_000];
  const slow = service.count(SLOW);
  await service.order('awaitRequests', 1);
  const answers = Promise.all([slow, ...sizes.slice(1).map(service.count)]);
  await service.order('awaitRequests', sizes.length);
  service.kill('SIGTERM');
  await service.printed(/Stopping/);
  await expect(once(connect(service.port, '127.0.0.1'), 'connect')).rejects.toThrow('ECONNREFUSED');
  expect(await answers).toEqual(sizes.map(right));
  expect(await service.ended).toMatchObject({ code: 0, stderr: '' });
});

test('a client that stalls does not hold up the shutdown for ever', async () => {
  const service = await startService({ TIMEOUT: 100 });
  const socket = connect(service.port, '127.0.0.1');
  onTestFinished(() => void socket.destroy());
  await new Promise((written) => socket.write('GET /primes', written));
  // Connections are accepted in order, so the service has the stalled one by the time it answers this.
  await service.request('/');
  await expectCleanStop(service);
});

test('with a thread killed every 100 ms, even while it boots, every request is answered', async () => {
  const service = await startService({ THREADS: 2, TIMEOUT: 1_000 });
  await load(service, ({ right }) => right >= 20);
  await service.order('killEvery', { ms: 100, spared: 0 });
  await load(service, () => service.output.stderr.split('Restarting').length > 30);
  await service.order('ceaseFire');
  await load(service, ({ right }) => right >= 20);
  expect(await service.order('measure')).toMatchObject({ living: 2, retained: 0 });
  await expectCleanStop(service);
});

test('while busy threads are killed, requests go on succeeding, and memory stays flat', async () => {
  const service = await startService({ THREADS: 2 });
  const barrage = async (crashes) => {
    // A thread takes longer than 100 ms to boot. Unless ticks are let pass, hardly any would live to work.
    await service.order('killEvery', { ms: 100, spared: 10 });
    const tally = await load(service, ({ ERR_THREAD_CRASHED }) => ERR_THREAD_CRASHED >= crashes);
    await service.order('ceaseFire');
    await load(service, ({ right }) => right >= 200);
    return { ...tally, ...(await service.order('measure')) };
  };
  const before = await barrage(10);
  const after = await barrage(30);
  const kills = after.kills - before.kills;
  const growthPerKill = (key) => (after[key] - before[key]) / kills;

  expect(after).toMatchObject({ ERR_TIMEOUT: 0, living: 2, retained: 0 });
  expect(after.right).toBeGreaterThan(5 * after.ERR_THREAD_CRASHED);
  // A death fails only the request that was being handled.
  expect(after.ERR_THREAD_CRASHED).toBeLessThanOrEqual(kills);
  // A thread has 800 kB of shared buffers, and over 10 MB in all.
  expect(growthPerKill('arrayBuffers')).toBeLessThan(10_000);
  // The compiler is still warming up, which adds some 10 kB a kill over so few.
  expect(growthPerKill('heapUsed')).toBeLessThan(40_000);
  expect(growthPerKill('rss')).toBeLessThan(3_000_000);
  await expectCleanStop(service);
});
