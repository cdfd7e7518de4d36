import type { IncomingMessage } from 'node:http';
import type { Dispatcher } from 'callboard';
import { findFile } from './folder.ts';
import { search } from './search.ts';
import { folder, timeout } from './settings.ts';

type Answer = [status: number, body: object];

const FAILURES: Record<string, [status: number, error: string]> = {
  ERR_QUEUE_FULL: [503, 'Too many searches are waiting. Try again later.'],
  ERR_TIMEOUT: [504, `The search did not end within ${timeout} ms.`],
  // Not retried, since a request that has crashed one worker may well crash the next.
  ERR_THREAD_CRASHED: [500, 'The worker crashed during this search.'],
  EACCES: [403, 'The service may not read that file.'],
  Z_DATA_ERROR: [422, 'That file is not valid gzip.'],
  Z_BUF_ERROR: [422, 'That gzip file is cut short.'],
};

async function answerSearch(dispatcher: Dispatcher, query: URLSearchParams, signal: AbortSignal): Promise<Answer> {
  const name = query.get('file');
  const source = query.get('pattern');
  if (!name || !source) return [400, { error: 'Give both "file" and "pattern".' }];
  let pattern: RegExp;
  try {
    pattern = new RegExp(source);
  } catch (error) {
    return [400, { error: (error as SyntaxError).message }];
  }
  const path = await findFile(folder, name);
  if (!path) return [404, { error: 'The folder has no such file.' }];
  try {
    return [200, await dispatcher.dispatch(search, { path, pattern }, { signal, timeout })];
  } catch (cause) {
    const { code = '' } = cause as { code?: string };
    const failure = FAILURES[code];
    // Messages have paths and a worker's stderr in them, so they go to the log and not to the client.
    if (!failure && !signal.aborted) console.error(cause);
    const [status, error] = failure ?? [500, 'The search failed.'];
    return [status, { error }];
  }
}

/** The answer to a request. `signal` cancels the work for it. */
export async function answer(dispatcher: Dispatcher, request: IncomingMessage, signal: AbortSignal): Promise<Answer> {
  const [path, ...query] = (request.url ?? '').split('?');
  const route = `${request.method} ${path}`;
  if (route === 'GET /search') return answerSearch(dispatcher, new URLSearchParams(query.join('?')), signal);
  if (route === 'GET /status') return [200, dispatcher.stats()];
  return [404, { error: 'The routes are GET /search?file=NAME&pattern=REGEXP and GET /status.' }];
}
