// Every thread pays for what this package loads, and most need neither library. So each is loaded on
// first use, by `require`: both are CommonJS underneath, so these are the instances that `import` gives.

import { createRequire } from 'node:module';
import { USE_PLUGIN } from './loading/module-url.js';

if (!import.meta.url) throw new Error(`Callboard has been bundled as CommonJS, and cannot find itself. ${USE_PLUGIN}`);
// In this very form, which is the one that tracers of deployed files follow.
const require = createRequire(import.meta.url);
let statecharts: typeof import('xstate') | undefined;
let emitters: typeof import('eventemitter3') | undefined;

export const xstate = (): typeof import('xstate') => (statecharts ??= require('xstate'));
export const eventemitter3 = (): typeof import('eventemitter3') => (emitters ??= require('eventemitter3'));

/** One of Node's modules that only a few programs need. */
export const builtIn = <Module>(name: string): Module => process.getBuiltinModule(`node:${name}`) as Module;
