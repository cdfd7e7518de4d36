// A thread does not inherit the loader that lets the main thread import TypeScript: tsx registers
// itself on the main thread only, and Vitest transforms modules outside Node's loader altogether.

import { createRequire } from 'node:module';
import { isAbsolute } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

type Module = Record<string, unknown>;

const TYPESCRIPT = /\.[cm]?tsx?(?:$|[?#])/;
const tsxFlags = process.execArgv.filter((flag) => /(?:^|[\\/=])tsx(?:$|[\\/])/.test(flag));
const stripsTypes = !!(process.features as { typescript?: unknown }).typescript;
const underVitest = !!process.env.VITEST;
let hasTsx = false;

/** A package's file, as the job's module, the running tsx or the working directory would find it. */
function locate(specifier: string, url: string): string | undefined {
  const bases = [...tsxFlags.filter((flag) => isAbsolute(flag) || flag.startsWith('file:')), url];
  for (const base of [...bases, `${process.cwd()}/`]) {
    try {
      return createRequire(base).resolve(specifier);
    } catch {
      // The next base may have it.
    }
  }
  return undefined;
}

async function registerTsx(url: string): Promise<boolean> {
  if (hasTsx) return true;
  const manifest = locate('tsx/package.json', url);
  if (!manifest) return false;
  const { exports } = createRequire(manifest)(manifest);
  // The builds for `import`: the one that `require` finds cannot locate its own hooks.
  for (const api of ['./cjs/api', './esm/api']) {
    const entry = exports[api]?.import?.default;
    if (!entry) return false;
    (await import(new URL(entry, pathToFileURL(manifest)).href)).register();
  }
  hasTsx = true;
  return true;
}

async function importThroughVite(url: string): Promise<Module | undefined> {
  const vitest = locate('vitest/package.json', url);
  const vite = vitest && locate('vite', vitest);
  if (!vite) return undefined;
  const { runnerImport } = await import(pathToFileURL(vite).href);
  return runnerImport && (await runnerImport(fileURLToPath(url), { logLevel: 'silent' })).module;
}

/** Imports a job's module on a thread, with the TypeScript loader that the application has. */
export async function importModule(url: string): Promise<Module> {
  const needsLoader = url.startsWith('file:') && TYPESCRIPT.test(url);
  const wantsTsx = needsLoader && (tsxFlags.length > 0 || underVitest || !stripsTypes);
  if (wantsTsx && !(await registerTsx(url)) && underVitest) {
    const module = await importThroughVite(url);
    if (module) return module;
  }
  try {
    return await import(url);
  } catch (cause) {
    if (!needsLoader || (cause as NodeJS.ErrnoException | undefined)?.code !== 'ERR_UNKNOWN_FILE_EXTENSION')
      throw cause;
    const fixes =
      'Install tsx (npm install --save-dev tsx), use a Node that strips types, or compile it to JavaScript.';
    throw new Error(`this Node cannot import TypeScript without a loader. ${fixes}`, { cause });
  }
}
