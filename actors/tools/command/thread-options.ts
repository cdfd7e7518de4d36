import type { DispatcherOptions } from '../../../core/index.js';
import type { Option, Options } from './command.js';
import { misuse } from './failure.js';
import { readJson } from './json-input.js';

/** The options of `worker` that are its dispatcher's. */
export const THREAD_OPTIONS: Record<string, Option> = {
  threads: ['n', 'The most threads for jobs. Default: the number of cores'],
  isolation: ['kind', 'thread, or process to run jobs in child processes. Default: thread'],
  'thread-data': ['json', 'What perThread is given on each thread. With -, it is read from stdin'],
  'thread-data-file': ['path', 'The same, from a file of JSON'],
  env: ['name=value', "Add to each thread's environment. It may be repeated"],
  'recycle-jobs': ['n', 'Replace a thread after this many jobs'],
  'recycle-memory': ['size', 'Replace a thread, between jobs, once it has taken this much, such as 512MB'],
};

function variableOf(pair: string): [name: string, value: string] {
  const at = pair.indexOf('=');
  if (at > 0) return [pair.slice(0, at), pair.slice(at + 1)];
  // What follows "=" may be a secret.
  throw misuse(`--env must be a name and a value, such as TZ=UTC, but ${at < 0 ? `is "${pair}"` : 'has no name'}.`);
}

export async function readThreadOptions(options: Options): Promise<DispatcherOptions> {
  const isolation = options.text('isolation') ?? 'thread';
  if (isolation !== 'thread' && isolation !== 'process')
    throw misuse(`--isolation must be thread or process, but is "${isolation}".`);
  const [jobs, memoryMb] = [options.count('recycle-jobs'), options.megabytes('recycle-memory')];
  const names = { inline: '--thread-data', file: '--thread-data-file' };
  return {
    threads: options.count('threads'),
    isolation,
    env: options.has('env') ? Object.fromEntries(options.texts('env').map(variableOf)) : undefined,
    recycle: jobs || memoryMb ? { jobs, memoryMb } : undefined,
    threadData: await readJson(options.text('thread-data'), options.text('thread-data-file'), names),
  };
}
