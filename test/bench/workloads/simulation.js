import { check, timed, times } from '../harness/measure.js';

const RUNS = 10_000;

async function schedulesPerSecond(options) {
  const { all } = await import('#callboard');
  const { explore } = await import('#callboard/testing');
  const body = async (ctx) => {
    await ctx.yield();
    await ctx.sleep(1);
    await ctx.yield();
  };
  const scenario = (scope) => all(times(10, () => scope.run(body)));
  await explore(scenario, { ...options, runs: 1_000 });
  const { result, ms } = await timed(() => explore(scenario, { ...options, runs: RUNS }));
  check(result.runs, RUNS);
  return RUNS / (ms / 1000);
}

const rate = (limit) => ({ unit: 'schedules/s', better: 'higher', target: { limit } });

export default {
  name: 'explore ten tasks that each yield, sleep and yield',
  figures: { 'by default': rate(10_000), 'with globals': rate(5_000) },
  contenders: {
    callboard: async () => ({
      'by default': await schedulesPerSecond({}),
      'with globals': await schedulesPerSecond({ globals: true }),
    }),
  },
};
