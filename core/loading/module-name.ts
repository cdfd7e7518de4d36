// A cluster's queues and a workflow's history know a job by its name. So the name of a module must tell it from the
// other `worker.js`, and yet be the same on each machine, and as source, compiled or bundled.

import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The plugin ends the URL of a bundled module with this, and the name that its source has. */
export const NAME_MARK = '#module=';

function packageNameIn(folder: string): string | undefined {
  try {
    return JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')).name;
  } catch {
    return undefined;
  }
}

/** The module's package and its path there: `shop/jobs/image` for the `src/jobs/image.ts` of `shop`. */
export function moduleName(url: string): string {
  if (!url.startsWith('file:')) return url;
  const path = fileURLToPath(url);
  let root = dirname(path);
  // A package.json with no name may be there only to say what kind of modules a folder has.
  while (!packageNameIn(root) && !existsSync(join(root, 'node_modules')) && root !== dirname(root))
    root = dirname(root);
  const inner = relative(root, path)
    .replaceAll(sep, '/')
    .replace(/^(?:src|dist|build)\/|\.[cm]?[jt]sx?$/g, '');
  return [packageNameIn(root), inner + new URL(url).search].filter(Boolean).join('/');
}
