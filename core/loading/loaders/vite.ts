import { pathToFileURL } from 'node:url';
import type { ViteConfig } from '../toolchain.js';
import { find, importNatively, type Loader, locate } from './loader.js';

/** Loads modules through a Vite server of this thread's own, which listens nowhere and watches nothing. */
export async function openVite({ alias, ...config }: ViteConfig, url: string): Promise<Loader> {
  const vite = find('vite', [locate('vitest/package.json', [url]), url]);
  const server = await Object(await importNatively(pathToFileURL(vite).href)).createServer({
    ...config,
    logLevel: 'silent',
    appType: 'custom',
    server: { middlewareMode: true, hmr: false, ws: false, watch: null },
    optimizeDeps: { noDiscovery: true },
    ssr: { external: ['callboard'] },
    resolve: {
      alias: alias.map(({ find, replacement }) => ({
        find: typeof find === 'string' ? find : new RegExp(...find),
        replacement,
      })),
    },
  });
  // With the runner of Vite 6 and later, stack traces follow source maps.
  const runner = server.environments?.ssr.runner;
  return (path) => (runner ? runner.import(path) : server.ssrLoadModule(path));
}
