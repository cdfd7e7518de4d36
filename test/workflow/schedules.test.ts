import { simulate } from 'callboard/testing';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { open } from '../support/dispatcher.ts';
import { DAY, despiteCrashes, engineOf, HOUR, MINUTE } from '../support/workflows.ts';

const workflow = defineWorkflow('report', (input) => input);
const keeping = (scope, schedule) => engineOf(scope, [], { schedules: [{ name: 'tick', workflow, ...schedule }] });
/** The month, day and UTC time of each run's tick. */
const ticksOf = async (engine) => (await engine.list()).map(({ id }) => id.slice(10, 21)).sort();

test('two engines start one run for each tick, on time and with its input, whatever crashes', () =>
  despiteCrashes(async (scope) => {
    const schedule = { cron: '0 * * * *', input: (date) => date.getUTCHours() };
    const [engine] = await Promise.all([keeping(scope, schedule), keeping(scope, schedule)]);
    await scope.sleep(2.5 * HOUR);
    expect((await engine.list()).map(({ createdAt }) => createdAt)).toEqual([2 * HOUR, HOUR]);
    expect(await (await engine.get('tick@1970-01-01T02:00:00.000Z')).result()).toBe(2);
  }));

test.each([
  ['skip', []],
  ['latest', ['01-01T03:00']],
  [undefined, ['01-01T03:00']],
  ['all', ['01-01T01:00', '01-01T02:00', '01-01T03:00']],
])('of three missed ticks, two engines with the policy %s run %j', (missed, ticks) =>
  despiteCrashes(async (scope) => {
    const schedule = { cron: '0 * * * *', missed };
    await (await keeping(scope, schedule)).close();
    await scope.sleep(3.5 * HOUR);
    const [engine] = await Promise.all([keeping(scope, schedule), keeping(scope, schedule)]);
    await scope.sleep(HOUR);
    expect(await ticksOf(engine)).toEqual([...ticks, '01-01T04:00']);
  }),
);

// In 1970, New York's clocks went from 2:00 to 3:00 on April 26, and from 2:00 back to 1:00 on October 25.
test.each([
  ['keeps its local time', '0 9 * * *', '04-25T00:00', 2 * DAY, ['04-25T14:00', '04-26T13:00']],
  [
    'in the skipped hour runs once',
    '30 2 * * *',
    '04-25T00:00',
    3 * DAY,
    ['04-25T07:30', '04-26T07:00', '04-27T06:30'],
  ],
  ['of two hours keeps the skipped one', '30 2,14 * * *', '04-26T00:00', DAY, ['04-26T07:00', '04-26T18:30']],
  ['of many seconds in the skipped hour runs once', '* * 2 * * *', '04-26T00:00', DAY, ['04-26T07:00']],
  ['of two hours does not repeat one', '30 1,14 * * *', '10-25T00:00', DAY, ['10-25T05:30', '10-25T19:30']],
  ['of one date runs once', '1970-04-26T09:00:00', '04-25T00:00', 3 * DAY, ['04-26T13:00']],
  ['in the repeated hour runs once', '30 1 * * *', '10-25T00:00', 2 * DAY, ['10-25T05:30', '10-26T06:30']],
  ['opened in the repeated hour runs nothing past', '30 1 * * *', '10-25T06:10', DAY + HOUR, ['10-26T06:30']],
  [
    'of every hour misses none in spring',
    '0 * * * *',
    '04-26T05:30',
    3 * HOUR,
    ['04-26T06:00', '04-26T07:00', '04-26T08:00'],
  ],
  [
    'of every hour misses none in autumn',
    '0 * * * *',
    '10-25T04:30',
    3 * HOUR,
    ['10-25T05:00', '10-25T06:00', '10-25T07:00'],
  ],
])('when the clocks change, a schedule %s', (_, cron, from, span, ticks) =>
  simulate(async (scope) => {
    await scope.sleep(Date.parse(`1970-${from}Z`));
    const engine = await keeping(scope, { cron, timezone: 'America/New_York' });
    await scope.sleep(span);
    expect(await ticksOf(engine)).toEqual(ticks);
  }),
);

test('the latest of a year of missed seconds is found at once', () =>
  simulate(async (scope) => {
    await (await keeping(scope, { cron: '* * * * * *' })).close();
    await scope.sleep(365 * DAY + 500);
    const engine = await keeping(scope, { cron: '* * * * * *' });
    await scope.sleep(1);
    expect(await engine.list()).toMatchObject([{ id: 'tick@1971-01-01T00:00:00.000Z' }]);
  }));

test('an input function that throws is reported, and costs only its own tick', () =>
  simulate(async (scope, dispatcher) => {
    const faults = [];
    dispatcher.on('unhandledFault', (error) => faults.push(error.name));
    const engine = await keeping(scope, { cron: '* * * * *', input: (date) => (+date === MINUTE ? BigInt(0.5) : 1) });
    await scope.sleep(2.5 * MINUTE);
    expect([faults, await ticksOf(engine)]).toEqual([['RangeError'], ['01-01T00:02']]);
  }));

test.each([
  [{ cron: 'often' }, 'is no schedule'],
  [{ cron: '* * * * *', timezone: 'Mars/Olympus' }, 'is no schedule'],
  [{ cron: '* * * * *', missed: 'some' }, 'missed'],
  [{ cron: '* * * * *', workflow: 'report' }, 'workflow'],
  [{}, 'cron'],
])('the schedule %j is refused', (schedule, words) =>
  simulate((scope) => expect(() => keeping(scope, schedule)).toThrow(words)),
);

test('an open engine whose event loop is held up for some ticks misses none', async () => {
  let isFirst = true;
  const input = () => {
    if (isFirst) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2_100);
    isFirst = false;
  };
  const schedules = [{ name: 'tick', cron: '* * * * * *', workflow, input }];
  const engine = await openEngine(open(), { store: ':memory:', schedules });
  await expect.poll(async () => (await engine.list()).length, { timeout: 60_000 }).toBeGreaterThan(1);
  const [first, second] = (await engine.list()).map(({ id }) => Date.parse(id.slice(5))).sort();
  expect(second - first).toBe(1_000);
});
