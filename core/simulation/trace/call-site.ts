import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Enough to get through our own frames and a library's. */
const DEPTH = 40;
const FRAME = /^\s*at (?:async )?(?:.*? \()?(.+?)(?:\?[^:]*)?:(\d+):\d+\)?$/;

/** An error whose stack says where it was made. The stack is put in words only when it is read. */
export function deepError<E extends Error>(make: () => E): E {
  const { stackTraceLimit } = Error;
  Reflect.set(Error, 'stackTraceLimit', DEPTH);
  try {
    return make();
  } finally {
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  }
}

/** Where the code is now. */
export function here(): Error {
  return deepError(() => new Error());
}

const pathOf = (place: string): string => (place.startsWith('file:') ? fileURLToPath(place) : place);

function framesOf({ stack = '' }: Error): { path: string; line: string }[] {
  return stack.split('\n').flatMap((text) => {
    const [, place = '', line = ''] = FRAME.exec(text) ?? [];
    if (!/[\\/]/.test(place) || place.startsWith('node:')) return [];
    return { path: pathOf(place), line };
  });
}

/** Our own files, as stacks name them: built, or through their source maps. */
function isOwn(path: string): boolean {
  ownRoot ??= /^.*[\\/](?=dist[\\/]|core[\\/]simulation)/.exec(framesOf(here())[0]?.path ?? '')?.[0] ?? '';
  return ownRoot !== '' && path.startsWith(ownRoot) && /^(dist|core|actors)[\\/]/.test(path.slice(ownRoot.length));
}
let ownRoot: string | undefined;

/** The file that called the function of ours in which `site` was made. Node's own code has none. */
export function callerOf({ stack = '' }: Error): string | undefined {
  const places = stack.split('\n').flatMap((text) => FRAME.exec(text)?.[1] ?? []);
  const caller = places.find((place) => !isOwn(pathOf(place)));
  return caller?.startsWith('node:') ? undefined : caller;
}

/** The innermost `count` lines of the user's code on a stack, as `file:line`. With none, a library's will do. */
export function linesOf(site: Error, count = 1): string[] {
  const foreign = framesOf(site).filter(({ path }) => !isOwn(path));
  const own = foreign.filter(({ path }) => !path.includes('node_modules'));
  const chosen = own.length > 0 ? own : foreign.filter(({ path }) => !/[\\/](@?vitest|@?jest)/.test(path)).slice(0, 1);
  const lines = chosen.map(({ path, line }) => {
    const short = relative(process.cwd(), path);
    return `${short.startsWith('..') ? path : short}:${line}`;
  });
  return [...new Set(lines)].slice(0, count);
}

/** Where something happened, to end a line or a name with. It is empty if no code of the user's was on the stack. */
export function at(site: Error | undefined, count = 1): string {
  const lines = site ? linesOf(site, count) : [];
  return lines.length > 0 ? ` at ${lines.join(', from ')}` : '';
}
