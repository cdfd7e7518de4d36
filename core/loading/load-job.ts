import { isGeneratorFunction } from 'node:util/types';
import { JobLoadError, messageOf } from '../task/errors.js';
import { taskMachine } from '../task/machine.js';
import { createJob, isJob, type LoadedJob } from '../threads/job.js';
import { importModule } from './import-module.js';
import { MARK, USE_PLUGIN } from './module-url.js';
import { bodyOf, exportAt, importFunction } from './plain-export.js';

function exportsOf(module: object, depth: number): [string, unknown][] {
  const named = Object.entries(module).filter(([key]) => key !== 'module.exports');
  const whole: unknown = Reflect.get(module, 'default');
  const isModule = depth > 0 && typeof whole === 'object' && whole !== null && !isJob(whole);
  return isModule ? [...named, ...exportsOf(whole, depth - 1)] : named;
}

/** The names and values that a module exports. */
export async function importExports(url: string): Promise<[string, unknown][]> {
  // Node cannot always tell a CommonJS module's names, but `default` has them all. A bundler may wrap that once more.
  return exportsOf(await importModule(url), url.includes(MARK) ? 2 : 1);
}

/** A bundle or a test runner may be why Node could not do with a module what the main thread did. */
const hintFor = (url: string): string =>
  url.includes(MARK) ? '' : ` If it is bundled, or needs Vite to resolve its imports: ${USE_PLUGIN}`;

function loadFailure(kind: string, url: string, name: string, cause: unknown): JobLoadError {
  const hint = /MODULE_NOT_FOUND|DIR_IMPORT/.test(Object(cause).code) ? hintFor(url) : '';
  return new JobLoadError(`${kind} "${name}" could not be loaded from ${url}: ${messageOf(cause)}${hint}`, { cause });
}

/** Imports a module and picks from its exports the definition of that name. `kind` is for messages. */
export async function loadDefinition<D extends { name: string }>(
  kind: 'Job' | 'Actor',
  url: string,
  name: string,
  isDefinition: (value: unknown) => value is D,
): Promise<D> {
  let exported: [string, unknown][];
  try {
    exported = await importExports(url);
  } catch (cause) {
    throw loadFailure(kind, url, name, cause);
  }
  // Our own jobs are exported beside `taskMachine`, and to look into that would load XState.
  const values = exported.map(([, value]) => value).filter((value) => value !== taskMachine);
  const found = new Set(values.filter((value): value is D => isDefinition(value) && value.name === name));
  if (found.size === 1) return [...found][0] as D;
  if (found.size > 1) throw new JobLoadError(`${url} exports ${found.size} definitions named "${name}". Rename one.`);
  const names = [...new Set(exported.map(([key]) => key))].join(', ') || 'nothing';
  throw new JobLoadError(
    `${kind} "${name}" is not exported by ${url} (it exports: ${names}). Export the value that define${kind} returns.${hintFor(url)}`,
  );
}

export async function loadJob(url: string, name: string): Promise<LoadedJob> {
  const plain = exportAt(url);
  if (!plain) return (await loadDefinition('Job', url, name, isJob)) as LoadedJob;
  try {
    const handler = await importFunction(plain.module, plain.name);
    return createJob(url, name, bodyOf(handler), isGeneratorFunction(handler)) as LoadedJob;
  } catch (cause) {
    throw loadFailure('Job', plain.module, name, cause);
  }
}
