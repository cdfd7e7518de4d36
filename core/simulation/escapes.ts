// An async hook sees every timer and every request for I/O as it is made, with no global patched. In a scenario that
// is an escape from the simulation. In a call through `withLatency`, it is a reason to wait.

import { AsyncResource, createHook } from 'node:async_hooks';
import { NondeterminismError } from '../task/errors.js';
import { type Place, places } from './place.js';
import { at, deepError, here } from './trace/call-site.js';
import type { World } from './world.js';

const HARMLESS = new Set(['Callboard', 'TickObject', 'Microtask']);
const TIMERS = new Set(['Timeout', 'Immediate']);
const IO = /^(FS|FILEHANDLE|STATWATCHER|GET\w+REQWRAP|QUERYWRAP|\w+CONNECTWRAP|TCPSERVER|UDP|HTTP|PROCESSWRAP|WORKER$)/;
/** Node's own resources are named in capitals. */
const NODES_OWN = /^[A-Z\d_]+$/;

/** The run whose step this is. */
export const stepping: { world: World | undefined } = { world: undefined };

/** One of Node's async resources, and where it was made. */
interface Sighting {
  readonly asyncId: number;
  readonly type: string;
  readonly resource: { ondone?: unknown; cb?: unknown; hasRef?: () => boolean };
  readonly place: Place | undefined;
}

/** Resources that are asynchronous only if they are given a callback (crypto, zlib) or a listener (ports). */
let doubts: Sighting[] = [];

function problemOf(type: string, { setting }: World, site: Error | undefined): string {
  const isTimer = TIMERS.has(type);
  const problem = `The scenario uses ${isTimer ? 'a real timer' : 'real I/O'} (${type})${at(site)}, which a simulation cannot schedule.`;
  if (!isTimer) return `${problem} Make the call through withLatency, do it before the run, or pass in a fake.`;
  if (!setting.globals) return `${problem} Set the option "globals: true", or use ctx.sleep, ctx.yield or createTimer.`;
  return (
    `${problem} Something has kept a real timer function from before the search, where "globals" cannot reach it. ` +
    'Look the function up at each call, or make the call through withLatency.'
  );
}

function met({ asyncId, type, place }: Sighting, world: World, site?: Error): void {
  if (place?.admitIo?.()) return;
  world.fail({
    kind: 'escaped',
    asyncId,
    error: deepError(() => new NondeterminismError(problemOf(type, world, site))),
  });
}

export const escapes = createHook({
  init(asyncId, type, _trigger, resource) {
    const { world } = stepping;
    if (type === 'PROMISE' || !world || HARMLESS.has(type)) return;
    const place = places.getStore();
    // With `globals` all of the scenario has a place, so this is the work of code that it has only woken.
    if (place ? place.isReal : world.setting.globals) return;
    const isCertain = TIMERS.has(type) || IO.test(type);
    const sighting = { asyncId, type, resource, place };
    if (!isCertain) doubts.push(sighting);
    if (isCertain || type.endsWith('REQUEST')) {
      const site = here();
      const stack = String(site.stack);
      // A test runner may pass on what is logged by a timer. Web Crypto's requests need no callback.
      const isAwaited = isCertain
        ? !stack.includes('node:internal/console')
        : stack.includes('internal/crypto/webcrypto');
      if (isAwaited) met(sighting, world, site);
    } else if (!NODES_OWN.test(type) && !(resource instanceof AsyncResource)) place?.admitIo?.();
  },
});

/** Looks at the resources of the last step, now that they have been set up. */
export function clearDoubts(world: World): void {
  if (doubts.length === 0) return;
  const made = doubts;
  doubts = [];
  for (const sighting of made) {
    const { resource, type } = sighting;
    if (type === 'MESSAGEPORT' ? resource.hasRef?.() : resource.ondone || resource.cb) met(sighting, world);
  }
}
