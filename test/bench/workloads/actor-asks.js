import { loadCallboard, warmTime } from '../actors/contenders.js';
import { besideErlang } from '../actors/erlang.js';
import { check } from '../harness/measure.js';

const COUNT = 100_000;

export default besideErlang(`asks(${COUNT})`, {
  name: 'one caller awaits each of 100,000 asks to a counter on the event loop',
  unit: 'ms',
  better: 'lower',
  contenders: {
    async callboard() {
      const { counter, dispatcher, spawn } = await loadCallboard();
      const countUp = async () => {
        const actor = spawn(dispatcher, counter, 0);
        let total = 0;
        while (total < COUNT) check(await actor.ask.add(1), ++total);
        return total;
      };
      return warmTime(countUp, (total) => check(total, COUNT));
    },
  },
});
