import { VITE_VARIABLE, type ViteConfig } from '../toolchain.js';
import { rollupPlugin } from './rollup.js';

interface Alias {
  readonly find: string | RegExp;
  readonly replacement: string;
}

interface ResolvedConfig {
  readonly root: string;
  readonly configFile: string | undefined;
  readonly mode: string;
  readonly resolve: { readonly alias: readonly Alias[] };
}

const WITH_DEPENDENCIES = ['callboard', 'croner', 'devalue', 'eventemitter3', 'js-tokens', 'xstate'];

/** One plugin for builds, and one that tells threads how a server, such as Vitest's, resolves modules. */
export const vitePlugins = (): { name: string }[] => {
  const building = {
    ...rollupPlugin(),
    apply: 'build',
    // A build for the server leaves all packages out, unless it is told otherwise.
    config: () => ({ ssr: { noExternal: WITH_DEPENDENCIES } }),
  };
  const serving = {
    name: 'callboard:serve',
    apply: 'serve',
    configResolved({ root, configFile, mode, resolve }: ResolvedConfig): void {
      // These include Vitest's own `test.alias`, which a server that only reads the file would miss.
      const alias = resolve.alias.map(({ find, replacement }): ViteConfig['alias'][number] => ({
        find: typeof find === 'string' ? find : [find.source, find.flags],
        replacement,
      }));
      process.env[VITE_VARIABLE] = JSON.stringify({ root, configFile: configFile ?? false, mode, alias });
    },
  };
  return [building, serving];
};
