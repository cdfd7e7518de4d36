import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { type AddressInfo, isIPv6 } from 'node:net';
import {
  check,
  checkDispatcher,
  type Dispatcher,
  NondeterminismError,
  scopeNode,
  type Task,
  type TaskContext,
  TaskNode,
} from '../../../../core/index.js';
import type { Engine } from '../../../durable/open-engine.js';
import { Recorder } from './recorder.js';
import { createRoutes } from './routes.js';
import { loadPage, Site } from './site.js';

/** The options of `openInspector`. */
export interface InspectorOptions {
  /** The engine whose runs and durable actors it shows. Default: none. */
  engine?: Engine | undefined;
  /** Default: 0, which takes a free port. */
  port?: number | undefined;
  /** The address to listen on. Default: `'127.0.0.1'`. */
  host?: string | undefined;
}

/** A web page on a dispatcher. It is a daemon of that, and keeps the process alive until either closes. */
export interface Inspector extends AsyncDisposable {
  /** Holds the token, so whoever has it can see and cancel everything. */
  readonly url: string;
  readonly task: Task<void>;
  /** Stops listening, and drops its connections. */
  close(): Promise<void>;
}

const CHECKS = {
  engine: check.that('an open engine', (value) => Object(value).task instanceof TaskNode && 'list' in Object(value)),
  port: check.number('a whole number from 0 to 65535', (n) => Number.isInteger(n) && n >= 0 && n <= 65_535),
  // Node would take '' for every address.
  host: check.that('an address or a host name', (value) => typeof value === 'string' && value !== ''),
};
const LOOPBACKS: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

function urlOf({ address, port }: AddressInfo, token: string): string {
  const host = LOOPBACKS[address] ?? address;
  return `http://${isIPv6(host) ? `[${host}]` : host}:${port}/?token=${token}`;
}

async function serve(
  dispatcher: Dispatcher,
  { engine, port = 0, host = '127.0.0.1' }: InspectorOptions,
  ctx: TaskContext,
  opened: (url: string, stop: () => void) => void,
): Promise<void> {
  const { runtime, task } = scopeNode(ctx);
  // Not the dispatcher's randomness, which need not be secret.
  const token = randomBytes(24).toString('hex');
  const files = await loadPage(token);
  const recorder = new Recorder(dispatcher, runtime);
  const site = new Site(host, token, files, createRoutes(dispatcher, engine, task as TaskNode, recorder));
  const server = createServer({ requestTimeout: 30_000 }, site.serve);
  try {
    await once(server.listen(port, host), 'listening');
    server.on('error', (error) => runtime.events.report(error, task));
    ctx.throwIfCancelled();
    await new Promise<void>((stop) => {
      ctx.signal.addEventListener('abort', () => stop());
      opened(urlOf(server.address() as AddressInfo, token), stop);
    });
    ctx.throwIfCancelled();
  } finally {
    recorder.close();
    await new Promise((closed) => server.close(closed).closeAllConnections());
  }
}

/** Serves a live page of the dispatcher's tasks and threads, and of an engine's runs and actors. */
export function openInspector(dispatcher: Dispatcher, options?: InspectorOptions): Promise<Inspector> {
  checkDispatcher(dispatcher, 'dispatcher');
  check.options(options, CHECKS);
  if (scopeNode(dispatcher).runtime.probe) {
    throw new NondeterminismError('A simulation cannot schedule real I/O. Open the inspector on a real dispatcher.');
  }
  const settings = { ...options };
  return new Promise((resolve, reject) => {
    let isOpen = false;
    const opened = (url: string, stop: () => void): void => {
      const close = async (): Promise<void> => {
        stop();
        await task.wait();
      };
      isOpen = true;
      resolve({ url, task, close, [Symbol.asyncDispose]: close });
    };
    const task = dispatcher.run((ctx) => serve(dispatcher, settings, ctx, opened), { name: 'inspector', daemon: true });
    void task.wait().then(() => isOpen || reject(task.error));
  });
}
