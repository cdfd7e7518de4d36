// Finds where a module gives its own URL to `defineJob` or `defineActor`, or another's to `fromModule`, and puts the
// URL of the bundled form there.

import { dirname } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { moduleName, NAME_MARK } from '../module-name.js';
import { PISCINA_STATE } from '../other-pools.js';
import { blank } from './blank.js';
import { keepClassNames } from './class-names.js';
import { CALL, firstArguments, type Span, spansOf } from './first-arguments.js';
import { namedModules } from './named-modules.js';

export const SCRIPT = /\.[cm]?[jt]sx?$/;
/** What Callboard imports only if it is needed. One that is not installed is left out of the bundle. */
export const PEERS = /^(?:pg|pg-native|bullmq|ioredis|@opentelemetry\/api)$/;

const OWN_FOLDER = dirname(fileURLToPath(import.meta.url));
export const isOwnFile = (path: string): boolean =>
  dirname(path) === OWN_FOLDER || /[\\/]node_modules[\\/]callboard[\\/]dist[\\/][\w-]+\.js$/.test(path);

const SELF = String.raw`new\s+URL\(\s*import\.meta\.url\s*\)|(?:\w+\.)?fileURLToPath\(\s*import\.meta\.url\s*\)|import\.meta\.(?:url|filename)|__filename`;
const PISCINA_COMMON = /[\\/]piscina[\\/]dist[\\/]common\.js$/;

/** Gives an expression for the URL that a file has in the bundle, and sees that the bundle has it for threads. */
type UrlOf = (file: string) => string;

/** Where the module's own URL is on its way to a definition. */
function ownUrls(bare: string, path: string): Span[] {
  if (isOwnFile(path)) return spansOf(bare, String.raw`(import\.meta\.url)`);
  // The application's own wrapper, which takes a URL and a name.
  const wrapped = path.includes('node_modules') ? [] : spansOf(bare, String.raw`\w${CALL}(import\.meta\.url)\s*,\s*"`);
  return [...firstArguments(bare, ['defineJob', 'defineActor'], SELF), ...wrapped];
}

/** Overwrites a span with text that fits one of its lines, so that every position stays and no source map is needed. */
function overwrite(code: string, [start, end]: Span, text: string): string {
  const blanked = code.slice(start, end).replace(/./g, ' ');
  return code.slice(0, start) + blanked.replace(' '.repeat(text.length), () => text) + code.slice(end);
}

/** Puts a call of a new function in each span. */
function replaceByCall(code: string, spans: Span[], name: string, value: string): string {
  const calling = spans.reduce((text, span) => overwrite(text, span, `${name}()`), code);
  return `${calling}\n// @ts-ignore\nfunction ${name}() { return ${value}; }\n`;
}

function replaceNamedModules(source: string, path: string, urlOf: UrlOf): string {
  if (!source.includes('fromModule') || isOwnFile(path)) return source;
  if (path.includes('node_modules') && !source.includes('callboard')) return source;
  return namedModules(source, blank(source, path), path).reduce((code, { span, file }, index) => {
    const name = JSON.stringify(NAME_MARK + moduleName(pathToFileURL(file).href));
    return replaceByCall(code, [span], `$cb${index}`, `${urlOf(file)} + ${name}`);
  }, source);
}

function replaceOwnUrls(source: string, path: string, urlOf: UrlOf): string {
  if (!/import\.meta\.|__filename/.test(source)) return source;
  if (path.includes('node_modules') && !isOwnFile(path) && !/define(?:Job|Actor)/.test(source)) return source;
  const spans = ownUrls(blank(source, path), path);
  if (spans.length === 0) return source;
  let code = replaceByCall(source, spans, '$cbUrl', urlOf(path));
  if (!isOwnFile(path)) return code;
  code = code.replace(/\bcreateRequire\(\$cbUrl\(\) *\)/, (call) => 'undefined'.padEnd(call.length));
  // Unbundled, these load on first use, in a way that no bundler follows.
  for (const { 0: call, 1: name, index } of source.matchAll(/\brequire[\w$]*\("(xstate|eventemitter3)"\)/g))
    code = `${overwrite(code, [index, index + call.length], `$${name}`)}import * as $${name} from "${name}";\n`;
  return code;
}

/** Undefined if nothing changes. */
export function rewrite(source: string, path: string, urlOf: UrlOf): string | undefined {
  if (PISCINA_COMMON.test(path))
    return `${source}\nObject.assign(exports.commonState ?? {}, globalThis[Symbol.for("${PISCINA_STATE}")]);\n`;
  const named = isOwnFile(path) ? source : keepClassNames(source, path);
  const code = replaceNamedModules(replaceOwnUrls(named, path, urlOf), path, urlOf);
  return code === source ? undefined : code;
}
