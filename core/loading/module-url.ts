// The URL by which a thread finds a module. In a bundle it ends in a mark that the plugin has put there.

import { existsSync, readFileSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { mustBe } from '../show.js';
import { warnOnce } from '../warning.js';

/** Alone, it says that the URL is a chunk's. With `=file:key`, the module is one of those in a file for threads. */
export const MARK = '#callboard';
/** The global at which a file for threads leaves a function to load each of its modules. */
export const BUNDLED_MODULES = 'callboard.modules';
export const USE_PLUGIN =
  'Add the plugin of "callboard/plugin" to the bundler, as docs/toolchains.md in the package shows.';

const MARKED = /#callboard(?:=([\w.-]+):([^/\\]+))?$/;
const checked = new Set<string>();

/** The file that the caller of `callee` is really in, whatever the source maps say. */
function callingFile(callee: (...args: never[]) => unknown): string | undefined {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder: { stack?: NodeJS.CallSite[] } = {};
  if (!Reflect.set(Error, 'stackTraceLimit', 1)) return undefined;
  Error.prepareStackTrace = (_, sites) => sites;
  try {
    Error.captureStackTrace(holder, callee);
    const name = holder.stack?.[0]?.getFileName?.() ?? '';
    return name.startsWith('file:') ? fileURLToPath(name) : name;
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  }
}

/** With no plugin, webpack writes the source's place on the building machine into the bundle. */
function warnIfBuiltIn(url: string, file: string | undefined): void {
  if (!file || !isAbsolute(file) || pathToFileURL(file).href === url || !existsSync(file)) return;
  if (readFileSync(file, 'utf8').includes(`"${url}"`))
    warnOnce(`The bundle ${file} loads code from where it was built, and will fail anywhere else. ${USE_PLUGIN}`);
}

/** The URL of a module that was given to `definer`, by URL or by absolute path. */
export function moduleUrl(module: string | URL, definer: (...args: never[]) => unknown): string {
  const text: unknown = typeof module === 'object' ? module?.href : module;
  if (typeof text !== 'string' || !(isAbsolute(text) || URL.canParse(text))) {
    const problem = mustBe('url', 'import.meta.url, or __filename in CommonJS', module);
    throw new TypeError(`${problem} If this is a bundle: ${USE_PLUGIN}`);
  }
  const mark = MARKED.exec(text)?.[0] ?? '';
  if (isAbsolute(text)) return pathToFileURL(text.slice(0, text.length - mark.length)).href + mark;
  if (!mark && !checked.has(text)) warnIfBuiltIn(text, callingFile(definer));
  checked.add(text);
  return text;
}

/** What to import for a module of a bundle, and its key among the `BUNDLED_MODULES`. Undefined outside a bundle. */
export function placeInBundle(url: string): { file: string; key?: string | undefined } | undefined {
  const [mark, name, key] = MARKED.exec(url) ?? [];
  if (!mark) return undefined;
  const base = url.slice(0, -mark.length);
  // The file for threads is at the top of the output, and the code that names it may be further down.
  const depth = name ? base.split('/').length : 0;
  const candidates = Array.from({ length: depth }, (_, up) => new URL('../'.repeat(up) + name, base));
  const file = (name ? candidates : [new URL(base)]).find((candidate) => existsSync(candidate));
  if (file) return { file: file.href, key };
  throw new Error(`the bundle lacks ${name ?? base}, which "callboard/plugin" wrote. Deploy the whole output folder.`);
}
