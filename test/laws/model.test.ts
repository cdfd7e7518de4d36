import { inspect } from 'node:util';
import { taskMachine } from 'callboard';
import { expect, test } from 'vitest';
import { createActor, StateMachine } from 'xstate';
import { getAdjacencyMap, getSimplePaths } from 'xstate/graph';
import { gate, open } from '../support/dispatcher.ts';

const EVENTS = taskMachine.events;
const PATHS = getSimplePaths(taskMachine).map(({ steps }) => steps.slice(1).map(({ event }) => event.type));
/** Every path with every event after it, so that loops and ignored events are tried too. */
const WALKS = PATHS.flatMap((path) => EVENTS.map((event) => [...path, event]));

/**
 * A real task, and for each event of the machine the thing that a user does to bring it about. Only a task that cannot
 * start faults while pending, so `faultsEarly` has it wait for the lane of its own parent.
 */
async function createSubject(faultsEarly: boolean) {
  const dispatcher = open();
  const [made, ending, over] = [gate(), gate(), gate()];
  const parent = dispatcher.run(
    async (ctx) => {
      const body = async (own) => (await ending)(own);
      made.open({ task: ctx.run(body, { start: 'manual', grace: Infinity, lane: faultsEarly ? 'held' : undefined }) });
      await over;
    },
    { lane: 'held' },
  );
  const { task } = await made;
  const end = (how) => task.state === 'running' && ending.open(how);
  const actions = {
    start: () => task.send({ type: 'start' }),
    cancel: () => task.send({ type: 'cancel' }),
    complete: () => end(() => 'result'),
    fault: () => (task.state === 'pending' ? task.start() : end(() => Promise.reject(new Error('boom')))),
    unwind: () => task.cancelRequested && end((own) => own.throwIfCancelled()),
  };
  return {
    task,
    async send(event) {
      actions[event]();
      await dispatcher.yield();
    },
    async close() {
      task.kill();
      await task.catch(() => {});
      over.open();
      await parent;
    },
  };
}

const view = ({ value, context }) => ({ value, ...context });

test.each(WALKS.map((walk) => [walk.join(', '), walk]))('a task agrees with the machine on: %s', async (_, walk) => {
  const model = createActor(taskMachine, { logger() {} }).start();
  const subject = await createSubject(walk[0] === 'fault');
  const { task } = subject;
  const [heard, expected] = [[], []];
  task.subscribe((snapshot) => heard.push(view(snapshot)));
  for (const type of walk) {
    const from = view(model.getSnapshot());
    if (model.getSnapshot().status === 'active') model.send({ type });
    await subject.send(type);
    const to = view(model.getSnapshot());
    if (to.value !== from.value || to.cancelRequested !== from.cancelRequested) expected.push(to);
    expect(view(task.getSnapshot())).toEqual(to);
    expect(task).toMatchObject({
      state: to.value,
      cancelRequested: to.cancelRequested,
      isDone: model.getSnapshot().status === 'done',
    });
  }
  expect(heard).toEqual(expected);
  await subject.close();
});

test('the paths reach every state of the machine', () => {
  const reached = getSimplePaths(taskMachine).map(({ state }) => JSON.stringify(view(state)));
  const all = Object.values(getAdjacencyMap(taskMachine, {})).map(({ state }) => JSON.stringify(view(state)));
  expect(new Set(reached)).toEqual(new Set(all));
  expect(new Set(reached.map((state) => JSON.parse(state).value))).toEqual(new Set(Object.keys(taskMachine.states)));
});

test('the machine, which is made on first use, is the one that snapshots name', () => {
  const actor = createActor(taskMachine).start();
  actor.send({ type: 'start' });
  expect(actor.getSnapshot().machine).toBe(taskMachine);
  expect(taskMachine).toBeInstanceOf(StateMachine);
  expect(inspect(taskMachine, { depth: 0 })).toContain("id: 'task'");
});
