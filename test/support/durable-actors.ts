import { simulate } from 'callboard/testing';
import { defineDurableActor } from 'callboard/workflow';
import { engineOf } from './workflows.ts';

/** An engine for that actor, on the store that all engines of this simulation share. */
export const engineWith = (scope, actor, options = {}) => engineOf(scope, [], { actors: [actor], ...options });

/** Runs `body` in a calm simulation, with an engine for the actor and a ref to its key 'a'. */
export const withActor = (actor, body, options?) =>
  simulate(
    async (scope, dispatcher) => {
      const engine = await engineWith(scope, actor, options);
      return body({ scope, dispatcher, engine, ref: engine.actor(actor, 'a') });
    },
    { maxSteps: 10_000_000 },
  );

/** An actor that keeps a list, with `more` methods. */
export const defineLog = (more = (_state, _ctx) => ({}), options?) =>
  defineDurableActor(
    'log',
    { log: [] },
    (state, ctx) => ({ add: (item) => state.log.push(item), ...more(state, ctx) }),
    options,
  );

export const logOf = async (ref) => (await ref.read()).log;

/** What the promise rejects with. */
export const errorOf = (promise) =>
  promise.then(
    () => Promise.reject(new Error('It did not reject.')),
    (error) => error,
  );
