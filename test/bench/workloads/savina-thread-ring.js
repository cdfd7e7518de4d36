import { loadCallboard, warmTime } from '../actors/contenders.js';
import { besideErlang } from '../actors/erlang.js';
import { check, checkAll } from '../harness/measure.js';

const ACTORS = 100;
const HOPS = 100_000;

function measure(startRelay, pass) {
  const circle = async () => {
    const ring = [];
    const visits = new Array(ACTORS).fill(0);
    const last = await new Promise((done) => {
      for (let place = 0; place < ACTORS; place++) ring.push(startRelay({ place, ring, visits, done }));
      pass(ring[0], HOPS);
    });
    return { last, visits };
  };
  return warmTime(circle, ({ last, visits }) => {
    check(last, HOPS % ACTORS);
    checkAll(visits, ACTORS, () => HOPS / ACTORS);
  });
}

export default besideErlang(`thread_ring(${ACTORS}, ${HOPS})`, {
  name: 'a token makes 100,000 hops round a ring of 100 actors on the event loop',
  unit: 'ms',
  better: 'lower',
  contenders: {
    async callboard() {
      const { dispatcher, relay, spawn } = await loadCallboard();
      return measure(
        (input) => spawn(dispatcher, relay, input),
        (actor, left) => actor.tell.pass(left),
      );
    },
    async xstate() {
      const { createActor, fromCallback } = await import('xstate');
      const pass = (actor, left) => actor.send({ type: 'pass', left });
      const relay = fromCallback(({ input: { place, ring, visits, done }, receive }) => {
        receive(({ left }) => {
          if (left === 0) return done(place);
          visits[place]++;
          pass(ring[(place + 1) % ring.length], left - 1);
        });
      });
      return measure((input) => createActor(relay, { input }).start(), pass);
    },
  },
});
