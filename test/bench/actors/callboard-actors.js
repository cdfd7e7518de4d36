import { defineActor } from '#callboard';

export const counter = defineActor(import.meta.url, 'counter', (start) => {
  let count = start;
  return { add: (by) => (count += by) };
});

export const pinger = defineActor(import.meta.url, 'pinger', ({ count, partner, done }, { self }) => {
  partner.tell.ping(self, 0);
  return {
    pong(returned) {
      if (returned === count) done(returned);
      else partner.tell.ping(self, returned);
    },
  };
});

export const ponger = defineActor(import.meta.url, 'ponger', () => ({
  ping: (sender, returned) => sender.tell.pong(returned + 1),
}));

export const relay = defineActor(import.meta.url, 'relay', ({ place, ring, visits, done }) => ({
  pass(left) {
    if (left === 0) return done(place);
    visits[place]++;
    ring[(place + 1) % ring.length].tell.pass(left - 1);
  },
}));

export const oneShot = defineActor(import.meta.url, 'oneShot', (report, ctx) => ({
  work(n) {
    report(n, Math.sin(n) ** 2);
    ctx.stop();
  },
}));
