// A thread's side of `fromModule`: it finds the function, and makes a job's body of it.

import { fileURLToPath, pathToFileURL } from 'node:url';
import { isAsyncFunction } from 'node:util/types';
import { show } from '../show.js';
import { isThenable } from '../task/listeners.js';
import { isJob, type JobContext, type LoadedJob } from '../threads/job.js';
import { importModule } from './import-module.js';
import { moduleFile } from './module-file.js';
import { actAsOtherPools, unwrapMoved } from './other-pools.js';

type Body = LoadedJob['body'];

const EXPORT_MARK = '#export=';

/** A job of `fromModule` has the export's name in its URL, so that it crosses as any other job does. */
export const urlOfExport = (module: string, name: string): string => module + EXPORT_MARK + name;

/** The module and the export's name, if the URL has them. */
export function exportAt(url: string): { module: string; name: string } | undefined {
  const at = url.indexOf(EXPORT_MARK);
  return at < 0 ? undefined : { module: url.slice(0, at), name: url.slice(at + EXPORT_MARK.length) };
}

function sourceOf(module: string): string {
  if (!module.startsWith('file:') || /[?#]/.test(module)) return module;
  const file = moduleFile(fileURLToPath(module));
  return file ? pathToFileURL(file).href : module;
}

/** Whether it is the holder's own, or a method of its class. */
const has = (holder: object, key: string): boolean =>
  Object.hasOwn(holder, key) || (key in holder && !(key in Function.prototype));

/** A CommonJS module is the `default` of its import, and a compiler and a bundler may each wrap that again. */
async function findExport(module: unknown, name: string): Promise<unknown> {
  const seen = new Set<unknown>();
  const names = new Set<string>();
  let holder = module as Record<string, unknown>;
  while (Object(holder) === holder && !seen.has(holder)) {
    seen.add(holder);
    if (name === 'default' ? typeof holder === 'function' || isJob(holder) : has(holder, name))
      return name === 'default' ? holder : holder[name];
    for (const key of Object.keys(holder)) names.add(key);
    if (!has(holder, 'default')) break;
    holder = (await holder.default) as typeof holder;
  }
  if (name === 'default' && Object(holder) !== holder) return holder;
  const others = [...names].filter((key) => ![name, 'module.exports', '__esModule'].includes(key));
  const lack = name === 'default' ? 'no function as its default export' : `no export "${name}"`;
  throw new TypeError(`it has ${lack} (it exports: ${others.join(', ') || 'nothing else'}).`);
}

/** Imports the module, and gives the function that it exports by that name, once any promise of it has resolved. */
export async function importFunction(module: string, name: string): Promise<Body> {
  actAsOtherPools(module);
  const value = await findExport(await importModule(sourceOf(module)), name);
  if (typeof value === 'function') return value as Body;
  if (isJob(value)) throw new TypeError(`its export "${name}" is a job already. Import it, and dispatch that.`);
  throw new TypeError(`its export "${name}" must be a function, but is ${show(value)}.`);
}

/** A function that was written for one argument may have an optional second, which must not get the context. */
export function bodyOf(handler: Body): Body {
  const call: Body = handler.length < 2 ? (input) => (handler as (input: unknown) => unknown)(input) : handler;
  const awaiting = async (result: unknown, ctx: JobContext): Promise<unknown> => unwrapMoved(await result, ctx);
  // A loop tells by this that it cannot be a reducer.
  if (isAsyncFunction(handler)) return async (input, ctx) => unwrapMoved(await call(input, ctx), ctx);
  return (input, ctx) => {
    const result = call(input, ctx);
    return isThenable(result) ? awaiting(result, ctx) : unwrapMoved(result, ctx);
  };
}
