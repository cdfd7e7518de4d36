// A second build, with the options of the first, makes the file for threads.

import { readFile } from 'node:fs/promises';
import { dirname, extname, resolve } from 'node:path';
import type { BuildOptions, Loader, Plugin, PluginBuild } from 'esbuild';
import { isOwnFile, PEERS, rewrite, SCRIPT } from './rewrite.js';
import { ThreadFile } from './thread-file.js';

/** Through `define`, since `import.meta` in the source would make esbuild take a CommonJS module for an ES one. */
const HERE = '__CALLBOARD_HERE__';
/** CommonJS packages in an ES module need it for Node's own modules. */
const REQUIRE =
  "import { createRequire as $cbRequire } from 'node:module'; const require = $cbRequire(import.meta.url);";
const ASKED = Symbol('asked by the plugin');

const COPY = 'callboard-copy';

/** What esbuild makes of `module.exports = promise` looks like a promise, and `import()` fails on it. A copy does not. */
function copyExports(build: PluginBuild): void {
  build.onResolve({ filter: new RegExp(`^${COPY}:`) }, ({ path }) => ({
    path: path.slice(COPY.length + 1),
    namespace: COPY,
  }));
  build.onLoad({ filter: /./, namespace: COPY }, ({ path }) => ({
    contents: `import * as all from ${JSON.stringify(path)}; export default { ...all };`,
    resolveDir: dirname(path),
  }));
}

function rewriteModules(build: PluginBuild, file: ThreadFile, paths: Map<string, string>): void {
  build.onResolve({ filter: PEERS }, async ({ path, importer, kind, resolveDir, pluginData }) => {
    if (pluginData === ASKED || !isOwnFile(importer)) return undefined;
    const { errors } = await build.resolve(path, { importer, kind, resolveDir, pluginData: ASKED });
    return errors.length > 0 ? { external: true } : undefined;
  });
  build.onLoad({ filter: SCRIPT, namespace: 'file' }, async ({ path }) => {
    const contents = rewrite(await readFile(path, 'utf8'), path, (module) => {
      if (module !== path) paths.set(module, `${COPY}:${module}`);
      else if (!paths.has(path)) paths.set(path, path);
      return file.urlOf(module, HERE);
    });
    if (contents === undefined) return undefined;
    const extension = extname(path);
    return {
      contents,
      loader: build.initialOptions.loader?.[extension] ?? (extension.replace(/^\.[cm]?/, '') as Loader),
    };
  });
}

/** A plugin that resolves and loads as before, and does not clean, copy or restart anything a second time. */
const forModulesAlone = ({ name, setup }: Plugin): Plugin => ({
  name,
  setup: (build) => setup({ ...build, onStart() {}, onEnd() {}, onDispose() {} }),
});

function setup(build: PluginBuild): void {
  const options = build.initialOptions;
  if (!options.bundle) return;
  const { entryPoints, outfile, outdir, stdin, globalName, outExtension, entryNames, plugins = [], ...rest } = options;
  if (options.platform !== 'node') throw new Error('Callboard runs on a server. Set platform: "node".');
  if (!outdir && !outfile) throw new Error('Callboard writes a file for its threads. Set "outfile" or "outdir".');
  const root = options.absWorkingDir ?? process.cwd();
  const isModule = options.format === 'esm';
  const file = new ThreadFile(root, [entryPoints, outfile], isModule);
  /** What to import for each module that threads load. */
  const paths = new Map<string, string>();
  options.define = { ...options.define, [HERE]: isModule ? 'import.meta.url' : '__filename' };
  rewriteModules(build, file, paths);
  build.onStart(() => paths.clear());
  build.onEnd(async ({ errors, outputFiles }) => {
    if (errors.length > 0 || paths.size === 0) return;
    const own: Plugin = {
      name: 'callboard',
      setup(inner) {
        copyExports(inner);
        rewriteModules(inner, file, new Map());
      },
    };
    const second: BuildOptions = {
      ...rest,
      stdin: { contents: file.source(paths.keys(), (path) => paths.get(path) as string), resolveDir: root },
      outfile: resolve(root, outdir ?? dirname(outfile as string), file.name),
      format: isModule ? 'esm' : 'cjs',
      define: options.define,
      banner: isModule && !/\brequire\b/.test(rest.banner?.js ?? '') ? { js: REQUIRE } : rest.banner,
      footer: undefined,
      splitting: false,
      logLevel: 'error',
      plugins: plugins.map((plugin) => (plugin.setup === setup ? own : forModulesAlone(plugin))),
    };
    const result = await build.esbuild.build(second);
    outputFiles?.push(...(result.outputFiles ?? []));
  });
}

export const esbuildPlugin = (): Plugin => ({ name: 'callboard', setup });
