/** The store, with some of its calls replaced. */
export const overriding = (store, own) =>
  new Proxy({}, { get: (_, name) => own[name] ?? ((argument) => store[name](argument)) });

/**
 * Mounts a store, and gives a function that takes away what its last claimer holds. To that engine every sync then says
 * what the last did, so it goes on as after a long pause, until a commit is refused.
 */
export function mountFreezable(scope, mount) {
  let [frozen, held, freeze] = [];
  mount(scope, (store) => {
    const sync = (request) => {
      if (request.owner === frozen) return { now: scope.now(), claims: [], held, next: null };
      const answer = store.sync(request);
      for (const { id, epoch } of frozen ? [] : answer.claims) {
        held = [[id, epoch, 0]];
        freeze = () => store.evict((frozen = request.owner));
      }
      return answer;
    };
    return overriding(store, { sync, commit: (argument) => store.commit(argument) || !(held = []) });
  });
  return () => freeze();
}
