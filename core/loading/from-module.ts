import { isAbsolute } from 'node:path';
import * as check from '../check.js';
import { mustBe } from '../show.js';
import { createJob, type Job, type JobContext, type JobDefinition } from '../threads/job.js';
import { moduleName, NAME_MARK } from './module-name.js';
import { moduleUrl } from './module-url.js';
import { urlOfExport } from './plain-export.js';

type Handler = (input: never, ctx: never) => unknown;
type ContextOf<F extends Handler> = undefined extends Parameters<F>[1] ? JobContext : Parameters<F>[1];
type JobOf<F extends Handler> = Job<Parameters<F>[0], Awaited<ReturnType<F>>, ContextOf<F>>;

const EXPECTED = "a whole URL or an absolute path, such as new URL('./worker.js', import.meta.url)";
const made = new Map<string, JobDefinition>();

/**
 * Makes a job of a function that a module exports, by default as `default`. Only threads import the module. For types,
 * pass the function's: `fromModule<typeof import('./image.js').resize>(url, 'resize')`.
 */
export function fromModule<F extends Handler | PromiseLike<Handler> = (input: unknown) => unknown>(
  url: string | URL,
  name = 'default',
): JobOf<Extract<Awaited<F>, Handler>> {
  const text: unknown = typeof url === 'object' ? url?.href : url;
  if (typeof text !== 'string' || !(isAbsolute(text) || URL.canParse(text)))
    throw new TypeError(mustBe('url', EXPECTED, url));
  check.string(name, 'name');
  const [place, nameInBundle] = text.split(NAME_MARK) as [string, string?];
  const module = isAbsolute(place) ? moduleUrl(place, fromModule) : place;
  const key = urlOfExport(module, name);
  if (!made.has(key))
    made.set(key, createJob(key, (nameInBundle ?? moduleName(module)) + (name === 'default' ? '' : `#${name}`)));
  return made.get(key) as never;
}
