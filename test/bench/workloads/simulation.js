import { check, timed, times } from '../harness/measure.js';

const RUNS = 10_000;

export default {
  name: 'explore ten tasks that each yield, sleep and yield',
  unit: 'schedules/s',
  better: 'higher',
  target: { limit: 2_000 },
  contenders: {
    async callboard() {
      const { all } = await import('#callboard');
      const { explore } = await import('#callboard/testing');
      const body = async (ctx) => {
        await ctx.yield();
        await ctx.sleep(1);
        await ctx.yield();
      };
      const scenario = (scope) => all(times(10, () => scope.run(body)));
      await explore(scenario, { runs: 1_000 });
      const { result, ms } = await timed(() => explore(scenario, { runs: RUNS }));
      check(result.runs, RUNS);
      return RUNS / (ms / 1000);
    },
  },
};
