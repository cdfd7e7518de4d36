// Once webpack has seen every module, the file for threads is added as one more entry.

import { fileURLToPath } from 'node:url';
import { locate } from '../loaders/loader.js';
import { isOwnFile, PEERS, SCRIPT } from './rewrite.js';
import { ThreadFile } from './thread-file.js';
import type { BuildInfo, LoaderOptions } from './webpack-loader.js';

type Done = (error?: Error | null) => void;
type Externals = (request: { request: string; contextInfo: { issuer: string } }) => Promise<boolean | undefined>;

interface Compilation {
  readonly modules: Iterable<{ readonly buildInfo?: BuildInfo }>;
  addEntry(context: string, dependency: unknown, options: object, done: Done): void;
}

/** The part of it that is used, so that the package needs no webpack to be built. */
interface Compiler {
  readonly context: string;
  readonly options: {
    readonly entry: unknown;
    readonly output: { readonly module?: boolean; readonly filename?: unknown };
    readonly module: { readonly rules: unknown[] };
  };
  readonly hooks: {
    readonly finishMake: { tapAsync(name: string, hook: (compilation: Compilation, done: Done) => void): void };
  };
  readonly webpack: {
    readonly EntryPlugin: { createDependency(request: string, options: object): unknown };
    readonly ExternalsPlugin: new (type: string, externals: Externals) => { apply(compiler: Compiler): void };
  };
}

const isMissingPeer: Externals = async ({ request, contextInfo: { issuer } }) =>
  (PEERS.test(request) && isOwnFile(issuer) && !locate(request, [issuer])) || undefined;

export function applyToWebpack(compiler: Compiler): void {
  const { context, options, hooks, webpack } = compiler;
  const isModule = !!options.output.module;
  const loaderOptions: LoaderOptions = { file: [context, [options.entry, options.output.filename], isModule] };
  const file = new ThreadFile(...loaderOptions.file);
  const loader = fileURLToPath(new URL('webpack-loader.js', import.meta.url));
  options.module.rules.push({ test: SCRIPT, enforce: 'pre', use: [{ loader, options: loaderOptions }] });
  new webpack.ExternalsPlugin(isModule ? 'import' : 'commonjs', isMissingPeer).apply(compiler);
  hooks.finishMake.tapAsync('callboard', (compilation, done) => {
    const paths = [...compilation.modules].flatMap(({ buildInfo }) => buildInfo?.callboardPaths ?? []);
    if (paths.length === 0) return done();
    const request = `data:text/javascript;base64,${Buffer.from(file.source(paths)).toString('base64')}`;
    const entry = { name: 'callboard', filename: file.name };
    compilation.addEntry(context, webpack.EntryPlugin.createDependency(request, entry), entry, (error) => done(error));
  });
}
