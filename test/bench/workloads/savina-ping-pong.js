import { loadCallboard, warmTime } from '../actors/contenders.js';
import { besideErlang } from '../actors/erlang.js';
import { check } from '../harness/measure.js';

const COUNT = 40_000;

const measure = (play) =>
  warmTime(
    () => new Promise(play),
    (returned) => check(returned, COUNT),
  );

export default besideErlang(`ping_pong(${COUNT})`, {
  name: 'two actors on the event loop pass a message to and fro 40,000 times',
  unit: 'ms',
  better: 'lower',
  contenders: {
    async callboard() {
      const { dispatcher, pinger, ponger, spawn } = await loadCallboard();
      return measure((done) => spawn(dispatcher, pinger, { count: COUNT, partner: spawn(dispatcher, ponger), done }));
    },
    // Callback actors are the lightest that XState has for sending: there is no statechart to interpret.
    async xstate() {
      const { createActor, fromCallback } = await import('xstate');
      const ponger = fromCallback(({ receive }) => {
        receive(({ sender, returned }) => sender.send({ type: 'pong', returned: returned + 1 }));
      });
      const pinger = fromCallback(({ input: { partner, done }, receive, self }) => {
        receive(({ returned }) => {
          if (returned === COUNT) done(returned);
          else partner.send({ type: 'ping', sender: self, returned });
        });
        partner.send({ type: 'ping', sender: self, returned: 0 });
      });
      return measure((done) => createActor(pinger, { input: { partner: createActor(ponger).start(), done } }).start());
    },
  },
});
