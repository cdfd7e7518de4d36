import { fileURLToPath } from 'node:url';
import { openJest } from './loaders/jest.js';
import { importNatively, type Loader, locate, type Module, requireFrom } from './loaders/loader.js';
import { openTsNode } from './loaders/ts-node.js';
import { isUnderTsx, registerTsx } from './loaders/tsx.js';
import { openVite } from './loaders/vite.js';
import { BUNDLED_MODULES, placeInBundle } from './module-url.js';
import { detectToolchain, type Toolchain } from './toolchain.js';

const TYPESCRIPT = /\.[cm]?tsx?(?:$|[?#])/;
const stripsTypes = !!(process.features as { typescript?: unknown }).typescript;
const underVitest = !!process.env.VITEST;
/** Callboard's own jobs, and those of other packages, are ready for Node as they are. */
const OWN_FOLDER = String(import.meta.url).replace(/[^/]*$/, '');
const isOfApplication = (url: string): boolean =>
  url.startsWith('file:') && !url.startsWith(OWN_FOLDER) && (!url.includes('/node_modules/') || TYPESCRIPT.test(url));

/** The main thread's, if this is one of our threads. */
export let inheritedToolchain: Toolchain | undefined;
let loader: Promise<Loader> | undefined;

export function inheritToolchain(toolchain: Toolchain | undefined): void {
  inheritedToolchain = toolchain;
}

/** For a simulation, which imports on the main thread. There, Jest and ts-node are at work behind `require`. */
export function useOwnToolchain(): void {
  inheritedToolchain ??= detectToolchain();
  if (inheritedToolchain && inheritedToolchain.tool !== 'vite')
    loader ??= Promise.resolve((path) => ({ default: requireFrom(path)(path) }));
}

async function openLoader(toolchain: Toolchain, url: string): Promise<Loader> {
  if (toolchain.tool === 'jest') return openJest(toolchain.argv, url, fileURLToPath(url));
  if (toolchain.tool === 'vite') return openVite(toolchain.config, url);
  return openTsNode(toolchain.argv, toolchain.project, url);
}

/** The tool that must load the module, if Node cannot, perhaps once it has tsx. */
async function toolchainFor(url: string): Promise<Toolchain | undefined> {
  if (!isOfApplication(url)) return undefined;
  const isTypeScript = TYPESCRIPT.test(url);
  if (inheritedToolchain && (inheritedToolchain.tool !== 'ts-node' || isTypeScript)) return inheritedToolchain;
  if (!isTypeScript || !(isUnderTsx || underVitest || !stripsTypes) || (await registerTsx(url))) return undefined;
  if (!underVitest || !locate('vitest/package.json', [url])) return undefined;
  return { tool: 'vite', config: { root: process.cwd(), configFile: false, mode: 'test', alias: [] } };
}

/** Imports a job's module on a thread, as the application's own tools would. */
export async function importModule(url: string): Promise<Module> {
  const place = placeInBundle(url);
  if (place) {
    const chunk = await importNatively(place.file);
    return place.key ? Reflect.get(globalThis, Symbol.for(BUNDLED_MODULES))[place.key]() : chunk;
  }
  const toolchain = await toolchainFor(url);
  if (toolchain) return (await (loader ??= openLoader(toolchain, url)))(fileURLToPath(url));
  try {
    return await importNatively(url);
  } catch (cause) {
    if (!TYPESCRIPT.test(url) || Object(cause).code !== 'ERR_UNKNOWN_FILE_EXTENSION') throw cause;
    const fixes =
      'Install tsx (npm install --save-dev tsx), use a Node that strips types, or compile it to JavaScript.';
    throw new Error(`this Node cannot import TypeScript without a loader. ${fixes}`, { cause });
  }
}
