// The entry 'callboard/plugin'. Its types name no bundler's, since a project has only one of them.

import { esbuildPlugin } from './esbuild.js';
import { rollupPlugin } from './rollup.js';
import { vitePlugins } from './vite.js';
import { applyToWebpack } from './webpack.js';

/** For `vite build --ssr`. Under Vitest and the dev server, it lets a thread resolve what they do. */
export const vite = (): { name: string }[] => vitePlugins();
export const rollup = (): { name: string } => rollupPlugin();
export const rolldown = (): { name: string } => rollupPlugin();
export const esbuild = (): { name: string; setup(build: object): void } => esbuildPlugin();
export const webpack = (): { apply(compiler: object): void } => ({ apply: applyToWebpack });

/** Makes a bundle hold the modules that threads load, so that it runs with neither its sources nor `node_modules`. */
const plugins = { vite, webpack, esbuild, rollup, rolldown };

export { plugins as default };
