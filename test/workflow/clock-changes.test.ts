// Schedules against an oracle that reads a zone's clock at every minute, and knows nothing of offsets.

import { simulate } from 'callboard/testing';
import { defineWorkflow } from 'callboard/workflow';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DAY, engineOf, HOUR, MINUTE } from '../support/workflows.ts';

const workflow = defineWorkflow('report', () => {});

/** Days on which the clocks went forward, and back. */
const CHANGES = Object.entries({
  'America/New_York': ['2024-03-10', '2024-11-03'],
  'Europe/London': ['2024-03-31', '2024-10-27'],
  // By half an hour, and by two.
  'Australia/Lord_Howe': ['2024-10-05', '2024-04-06'],
  'Antarctica/Troll': ['2024-03-31', '2024-10-27'],
  // At midnight, or back over it.
  'America/Havana': ['2024-03-10', '2024-11-03'],
  'America/Santiago': ['2024-09-08', '2024-04-07'],
  'Africa/Cairo': ['2024-04-25', '2024-10-31'],
  'America/St_Johns': ['2006-04-02', '2006-10-29'],
  // At 2:45.
  'Pacific/Chatham': ['2024-09-28', '2024-04-06'],
  // By a whole day, by a quarter of an hour, and not at all.
  'Pacific/Apia': ['2011-12-30'],
  'Asia/Kathmandu': ['1985-12-31'],
  'Asia/Kolkata': ['2024-03-10'],
}).flatMap(([timezone, days]) => days.map((day) => [timezone, day]));

/** Each minute of the three days around one, with what the zone's clock showed, as if that were UTC. */
function readings(timeZone, day) {
  const clock = new Intl.DateTimeFormat('sv', { timeZone, dateStyle: 'short', timeStyle: 'short' });
  return Array.from({ length: (3 * DAY) / MINUTE }, (_, minute) => {
    const time = Date.parse(day) - DAY + minute * MINUTE;
    return { time, shown: Date.parse(`${clock.format(time).replace(' ', 'T')}Z`) };
  });
}

function oracle(minutes, [minute, hour, weekday]) {
  const matches = (shown) => {
    const date = new Date(shown);
    return minute.has(date.getUTCMinutes()) && hour.has(date.getUTCHours()) && weekday.has(date.getUTCDay());
  };
  let reached = minutes[0].shown;
  const isTick = ({ shown }) => {
    if (hour.size === 24) return matches(shown);
    let found = false;
    while (reached < shown) {
      reached += MINUTE;
      found ||= matches(reached);
    }
    return found;
  };
  return minutes.filter(isTick).map(({ time }) => time);
}

/** A field's text, and the values below `size` that it stands for. */
function field(size, value, steps) {
  const those = (text, has) => ({ text, values: new Set([...Array(size).keys()].filter(has)) });
  return fc.oneof(
    fc.uniqueArray(value, { minLength: 1, maxLength: 3 }).map((list) => those(`${list}`, (n) => list.includes(n))),
    value.filter((n) => n + 1 < size).map((from) => those(`${from}-${from + 1}`, (n) => n === from || n === from + 1)),
    fc.constantFrom(...steps).map((step) => those(step === 1 ? '*' : `*/${step}`, (n) => n % step === 0)),
  );
}

const cases = fc.record({
  fields: fc.tuple(
    field(60, fc.constantFrom(0, 1, 15, 30, 45, 59), [20, 30]),
    field(24, fc.constantFrom(0, 1, 2, 3, 14, 23), [1, 2, 3]),
    fc.oneof(field(7, fc.constantFrom(0, 4, 5, 6), [1]), field(7, fc.constant(0), [1])),
  ),
  missed: fc.constantFrom('all', 'latest', 'skip'),
  // No engine is open between these, which are counted in minutes from the start.
  outage: fc.tuple(fc.nat(48 * 60), fc.nat(12 * 60)),
});

test.for(CHANGES)('in %s around %s, a schedule ticks as the clock on the wall says', async ([timezone, day]) => {
  const minutes = readings(timezone, day);
  const [start, end] = [minutes[0].time + 30_000, minutes.at(-1).time - HOUR + 30_000];
  const law = fc.asyncProperty(cases, async ({ fields, missed, outage: [from, length] }) => {
    const [minute, hour, weekday] = fields.map(({ text }) => text);
    const schedules = [{ name: 't', cron: `${minute} ${hour} * * ${weekday}`, timezone, workflow, missed }];
    const [closed, opened] = [start + from * MINUTE, start + (from + length) * MINUTE];
    const ticks = oracle(
      minutes,
      fields.map(({ values }) => values),
    );
    const between = (after, before) => ticks.filter((tick) => tick > after && tick < before);
    const passed = between(closed, opened);
    const caughtUp = { all: passed, latest: passed.slice(-1), skip: [] }[missed];

    const runs = await simulate(async (scope) => {
      await scope.sleep(start);
      const first = await engineOf(scope, [], { schedules });
      await scope.sleep(closed - start);
      await first.close();
      await scope.sleep(opened - closed);
      const second = await engineOf(scope, [], { schedules });
      await scope.sleep(end - opened);
      return second.list({ limit: 1_000 });
    });
    const expected = [...between(start, closed), ...caughtUp, ...between(opened, end)];
    expect(runs.map(({ id }) => id).sort()).toEqual(expected.map((tick) => `t@${new Date(tick).toISOString()}`));
  });
  await fc.assert(law, { seed: Date.parse(day) / DAY, numRuns: 25 });
});
