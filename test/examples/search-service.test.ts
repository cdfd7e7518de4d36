import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import { get } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { folder, ROOT, run, start } from '../support/process.ts';

const MAIN = ['--import', import.meta.resolve('tsx'), join(ROOT, 'examples/search-service/main.ts')];
const LOG = 'GET /a 200\r\nGET /b? 500\nGET /é 500';
const FOUND = {
  status: 200,
  lines: 3,
  matches: 2,
  first: [
    { line: 2, text: 'GET /b? 500' },
    { line: 3, text: 'GET /é 500' },
  ],
};
const FILES = {
  'logs/app.log': LOG,
  'logs/old/app.log.gz': gzipSync(LOG),
  'logs/plain.gz': LOG,
  'logs/short.gz': gzipSync(LOG).subarray(0, 20),
  'logs/wide.log': `${'x'.repeat(600)}\n`.repeat(150),
  // With BACKTRACKING, the first takes minutes and hears a cancel between lines. The second never ends its one line.
  'logs/slow.log': `${'a'.repeat(22)}!\n`.repeat(20_000),
  'logs/stuck.log': `${'a'.repeat(80)}!`,
  'logs-private/app.log': LOG,
};
const BACKTRACKING = '^(a+)+$';

function isAlive(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

async function startService(settings = {}) {
  const cwd = folder(FILES);
  const env = { BIND: '', PORT: 0, WORKERS: 1, TIMEOUT: 100_000, DRAIN: 100_000, ...settings };
  const child = start(process.execPath, [...MAIN, 'logs'], { cwd, env });
  const [, port] = await child.printed(/on 127\.0\.0\.1, port (\d+)\./);
  const request = async (path, signal = undefined) => {
    const [response] = await once(get({ host: '127.0.0.1', port, path, signal }), 'response');
    return { status: response.statusCode, retryAfter: response.headers['retry-after'], ...(await json(response)) };
  };
  const search = (file, pattern = '500$', signal = undefined) =>
    request(`/search?${new URLSearchParams({ file, pattern })}`, signal);
  const reaches = (stats) => expect.poll(() => request('/status'), { timeout: 60_000 }).toMatchObject(stats);
  /** Begins a search that outlasts the test, and returns once the dispatcher's numbers are `stats`. */
  const occupy = async (file, stats) => {
    const client = new AbortController();
    const answer = search(file, BACKTRACKING, client.signal).catch(({ code }) => code);
    await reaches(stats);
    return { answer, leave: () => client.abort() };
  };
  const workers = () => [...child.output.stdout.matchAll(/Worker (\d+) started/g)].map(([, pid]) => Number(pid));
  return Object.assign(child, { cwd, port, request, search, reaches, occupy, workers });
}

test('it searches plain and gzipped files, and says what is wrong with a bad request', async () => {
  const { search, request, output } = await startService();
  expect(await search('app.log')).toEqual(FOUND);
  expect(await search('old/app.log.gz')).toEqual(FOUND);
  expect(await request('/search?file=app.log&pattern=50?0$')).toEqual(FOUND);
  const wide = await search('wide.log', 'x');
  expect([wide.matches, wide.first.length, wide.first[0].text.length]).toEqual([150, 100, 500]);

  expect(await search('plain.gz')).toEqual({ status: 422, error: 'That file is not valid gzip.' });
  expect(await search('short.gz')).toEqual({ status: 422, error: 'That gzip file is cut short.' });
  expect(await search('app.log', '(')).toEqual({ status: 400, error: expect.stringContaining('Unterminated group') });
  expect(await search('app.log', '')).toEqual({ status: 400, error: 'Give both "file" and "pattern".' });
  expect(await request('/')).toEqual({ status: 404, error: expect.stringContaining('The routes are') });
  expect(output.stderr).toBe('');
});

test('only regular files inside the folder are searched', async () => {
  const { search, cwd } = await startService();
  symlinkSync('app.log', join(cwd, 'logs/latest'));
  symlinkSync('../logs-private', join(cwd, 'logs/out'));
  symlinkSync('../logs/app.log', join(cwd, 'logs-private/in'));
  await run('mkfifo', [join(cwd, 'logs/pipe')]);
  expect(await search('latest')).toEqual(FOUND);
  const outside = ['../logs-private/app.log', join(cwd, 'logs-private/app.log'), 'out/app.log', '../logs-private/in'];
  for (const name of [...outside, 'missing', 'old', 'pipe', 'app.log\0']) {
    expect(await search(name), name).toEqual({ status: 404, error: 'The folder has no such file.' });
  }
});

test.for([
  [[], {}, 'Give the folder'],
  [['logs/app.log'], {}, '"logs/app.log" is not a folder'],
  [['logs'], { QUEUE: 0 }, 'QUEUE must be a whole number'],
])('a bad setting is named, and the exit code is 2: %j %j', async ([args, env, problem]) => {
  const ended = await run(process.execPath, [...MAIN, ...args], { cwd: folder(FILES), env });
  expect(ended).toMatchObject({ code: 2, stderr: expect.stringContaining(problem) });
});

test('a full queue gives 503, and a client that leaves frees its place or its worker', async () => {
  const { search, occupy, reaches } = await startService({ QUEUE: 1 });
  const running = await occupy('slow.log', { running: 1 });
  const waiting = await occupy('slow.log', { queued: 1 });
  expect(await search('app.log')).toEqual({ status: 503, retryAfter: '1', error: expect.stringContaining('Too many') });
  waiting.leave();
  await reaches({ queued: 0, running: 1, cancelled: 1 });
  running.leave();
  expect(await search('app.log')).toEqual(FOUND);
  await reaches({ running: 0, cancelled: 2 });
});

test('a search that never ends gets a 504, and its worker is replaced', async () => {
  const service = await startService({ TIMEOUT: 500 });
  expect(await service.search('stuck.log', BACKTRACKING)).toMatchObject({ status: 504 });
  await service.printed(/its worker was killed/, 'stderr');
  await service.printed(/started.*started/s);
  await expect.poll(() => isAlive(service.workers()[0]), { timeout: 60_000 }).toBe(false);
});

test('a segfault fails the search that was running, and none that waited', async () => {
  const service = await startService();
  const running = await service.occupy('slow.log', { running: 1 });
  const waiting = service.search('app.log');
  await service.reaches({ queued: 1 });
  process.kill(service.workers()[0], 'SIGSEGV');
  expect(await running.answer).toEqual({ status: 500, error: 'The worker crashed during this search.' });
  expect(await waiting).toEqual(FOUND);
  await service.printed(/Worker \d+ crashed.*SIGSEGV/, 'stderr');
});

test('on SIGTERM, accepted requests are answered, new ones are refused, and no worker is left', async () => {
  const service = await startService();
  const running = await service.occupy('slow.log', { running: 1 });
  const waiting = service.search('app.log');
  await service.reaches({ queued: 1 });
  service.kill('SIGTERM');
  await service.printed(/Draining/);
  await expect(once(connect(service.port, '127.0.0.1'), 'connect')).rejects.toThrow('ECONNREFUSED');
  running.leave();
  expect(await waiting).toEqual(FOUND);
  expect(await service.ended).toMatchObject({ code: 0 });
  expect(service.workers().map(isAlive)).not.toContain(true);
});

test('a search that outlasts the drain is cut off', async () => {
  const service = await startService({ DRAIN: 0 });
  const running = await service.occupy('slow.log', { running: 1 });
  service.kill('SIGTERM');
  expect(await running.answer).toBe('ECONNRESET');
  expect(await service.ended).toMatchObject({ code: 0 });
});
