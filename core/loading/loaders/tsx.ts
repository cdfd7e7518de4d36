import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { importNatively, locate, requireFrom } from './loader.js';

const flags = process.execArgv.filter((flag) => /(?:^|[\\/=])tsx(?:$|[\\/])/.test(flag));
export const isUnderTsx: boolean = flags.length > 0;
let isRegistered = false;

/** Lets this thread import TypeScript, if the running tsx, that module or the working directory has tsx. */
export async function registerTsx(url: string): Promise<boolean> {
  if (isRegistered) return true;
  const manifest = locate('tsx/package.json', [
    ...flags.filter((flag) => isAbsolute(flag) || /^file:/.test(flag)),
    url,
  ]);
  if (!manifest) return false;
  const { exports } = requireFrom(manifest)(manifest);
  // The builds for `import`: the one that `require` finds cannot locate its own hooks.
  for (const api of ['./cjs/api', './esm/api']) {
    const entry = exports[api]?.import?.default;
    if (!entry) return false;
    Object(await importNatively(new URL(entry, pathToFileURL(manifest)).href)).register();
  }
  isRegistered = true;
  return true;
}
