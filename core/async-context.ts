import { AsyncResource } from 'node:async_hooks';

const NO_DESTROY_HOOK = { requireManualDestroy: true };

/** The async context of whoever makes it, for running a body, a listener or a handler in later. */
export class CallerContext extends AsyncResource {
  constructor() {
    super('Callboard', NO_DESTROY_HOOK);
  }
}
