// Both libraries are CommonJS underneath. Node loads them three times as fast through `require` as
// through their ES wrappers, which are the same instances, and every thread pays for the load.

import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);

export const xstate: typeof import('xstate') = require('xstate');

let emitters: typeof import('eventemitter3') | undefined;

/** On first use: most threads have no listeners. */
export const eventemitter3 = (): typeof import('eventemitter3') => (emitters ??= require('eventemitter3'));
