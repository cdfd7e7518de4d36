// Finds where a module gives its own URL to `defineJob` or `defineActor`, and puts the URL of its bundled form there.

import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { blank } from './blank.js';
import { keepClassNames } from './class-names.js';

export const SCRIPT = /\.[cm]?[jt]sx?$/;
/** What Callboard imports only if it is needed. One that is not installed is left out of the bundle. */
export const PEERS = /^(?:pg|pg-native|bullmq|ioredis|@opentelemetry\/api)$/;

const OWN_FOLDER = dirname(fileURLToPath(import.meta.url));
export const isOwnFile = (path: string): boolean =>
  dirname(path) === OWN_FOLDER || /[\\/]node_modules[\\/]callboard[\\/]dist[\\/][\w-]+\.js$/.test(path);

const SELF = String.raw`new\s+URL\(\s*import\.meta\.url\s*\)|(?:\w+\.)?fileURLToPath\(\s*import\.meta\.url\s*\)|import\.meta\.(?:url|filename)|__filename`;
/** After a callee: the end of `(0, callboard.defineJob)`, type arguments, and the opening of the call. */
const CALL = String.raw`\)?\s*(?:<(?:[^()]|\([^()]*\))*?>)?\s*\(\s*`;

/** Patterns whose one group is the module's own URL, on its way to a definition. */
function patternsFor(bare: string, path: string): string[] {
  if (isOwnFile(path)) return [String.raw`(import\.meta\.url)`];
  const aliases = [...bare.matchAll(/\bdefine(?:Job|Actor)(?:\s+as\s+|\s*:\s*)(\w+)/g)].map(([, alias]) => alias);
  const call = String.raw`\b(?:${['defineJob', 'defineActor', ...aliases].join('|')})${CALL}`;
  const variables = new Set([...bare.matchAll(new RegExp(String.raw`${call}(\w+)\s*,`, 'g'))].map(([, name]) => name));
  variables.delete('__filename');
  return [
    String.raw`${call}(${SELF})\s*,`,
    ...[...variables].map((name) => String.raw`\b(?:const|let|var)\s+${name}\s*(?::\s*\w+\s*)?=\s*(${SELF})(?![\w.])`),
    // The application's own wrapper, which takes a URL and a name.
    ...(path.includes('node_modules') ? [] : [String.raw`\w${CALL}(import\.meta\.url)\s*,\s*"`]),
  ];
}

/** Overwrites a span with text that is no longer, so that every position stays and no source map is needed. */
const overwrite = (code: string, [start, end]: [number, number], text: string): string =>
  code.slice(0, start) + text + code.slice(start + text.length, end).replace(/./g, ' ') + code.slice(end);

function replaceUrls(source: string, path: string, url: () => string): string {
  if (!/import\.meta\.|__filename/.test(source)) return source;
  if (path.includes('node_modules') && !isOwnFile(path) && !/define(?:Job|Actor)/.test(source)) return source;
  const bare = blank(source, path);
  const matches = patternsFor(bare, path).flatMap((pattern) => [...bare.matchAll(new RegExp(pattern, 'dg'))]);
  if (matches.length === 0) return source;
  let code = matches.reduce(
    (text, { indices }) => overwrite(text, indices?.[1] as [number, number], '$cbUrl()'),
    source,
  );
  code += `\n// @ts-ignore\nfunction $cbUrl() { return ${url()}; }\n`;
  if (!isOwnFile(path)) return code;
  code = code.replace(/\bcreateRequire\(\$cbUrl\(\) *\)/, (call) => 'undefined'.padEnd(call.length));
  // Unbundled, these load on first use, in a way that no bundler follows.
  for (const { 0: call, 1: name, index } of source.matchAll(/\brequire[\w$]*\("(xstate|eventemitter3)"\)/g))
    code = `${overwrite(code, [index, index + call.length], `$${name}`)}import * as $${name} from "${name}";\n`;
  return code;
}

/** Undefined if nothing changes. If the module defines something, `url` gives an expression for its URL in the bundle. */
export function rewrite(source: string, path: string, url: () => string): string | undefined {
  const code = replaceUrls(isOwnFile(path) ? source : keepClassNames(source, path), path, url);
  return code === source ? undefined : code;
}
