import { createDispatcher } from '#callboard';
import { defineDurableActor, openEngine } from '#callboard/workflow';

const counter = defineDurableActor('counter', { count: 0 }, (state) => ({ add: () => ++state.count }));

/** Gives `use` a function that adds 1 to a key's count, and gives the new one. */
export async function withCounter(store, use) {
  const dispatcher = createDispatcher();
  const engine = await openEngine(dispatcher, { store, actors: [counter] });
  try {
    return await use((key) => engine.actor(counter, key).ask.add());
  } finally {
    await engine.close();
    await dispatcher.close();
  }
}
