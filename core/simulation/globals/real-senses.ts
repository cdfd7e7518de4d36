// Without `globals`, clocks and randomness stay real. A search only notes who uses them, since it cannot vary them.

import { stepping } from '../escapes.js';
import { intercept, type Restore } from '../patches.js';
import { places } from '../place.js';
import { at, callerOf, here } from '../trace/call-site.js';

/** What reads the clock only to label things: a statechart's interpreter, and a test runner. */
const BYSTANDER = /[\\/]node_modules[\\/](xstate|@?vitest|@?jest[\w-]*|@opentelemetry)[\\/]/;

function watch(owner: object, key: string, name: string): Restore {
  return intercept(owner, key, (original, self, args) => {
    const { world } = stepping;
    if (world && !world.setting.globals && !places.getStore()?.isReal) {
      world.coverage?.remarkOnce(name, () => {
        const site = here();
        const caller = callerOf(site);
        if (caller === undefined || BYSTANDER.test(caller)) return undefined;
        return `${name}${at(site)} stayed real, so what depends on it was not searched. Set the option "globals: true".`;
      });
    }
    return Reflect.apply(original, self, args);
  });
}

export function realSensePatches(): Restore[] {
  return [
    watch(Date, 'now', 'Date.now'),
    watch(performance, 'now', 'performance.now'),
    watch(Math, 'random', 'Math.random'),
  ];
}
