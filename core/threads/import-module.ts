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

function registerTsx(url: string): boolean {
  const require = createRequire(url);
  for (const api of hasTsx ? [] : ['tsx/cjs/api', 'tsx/esm/api']) {
    const path = locate(api, url);
    if (!path) return false;
    require(path).register();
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
  if (needsLoader && (tsxFlags.length > 0 || underVitest || !stripsTypes) && !registerTsx(url) && underVitest) {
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
