import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { node, ROOT } from '../support/process.ts';

const FOLDER = 'examples/patterns';
const programs = readdirSync(join(ROOT, FOLDER)).filter((name) => name.endsWith('.ts') && !name.endsWith('jobs.ts'));

/** The exact lines of a program. One that is not listed must still print something. */
const LINES = {
  'background-worker.ts': ['20%', '40%', '60%', '80%', '100%', 'completed: 2749999925000000', 'cancelled: no result'],
  'bridges.ts': [
    'from a callback: smaller',
    'from an event: a parcel; listeners left: 0',
    'to begin/end and back: 25',
    'to a callback: 168',
  ],
  'channel.ts': ['10: 4', '100: 25', '1000: 168', '10000: 1229', '100000: 9592'],
  'delegates.ts': [
    'Hello, world.',
    'Goodbye, world.',
    'Hello, again.',
    'waited: 25',
    'polled: 168',
    'called back: 1229',
    'forgotten, and completed: true',
  ],
  'evented-job.ts': ['small: 9592; busy: true', 'endless: cancelled; busy: false'],
  'events.ts': ['all are ready', 'red is through', 'green is through', 'blue is through'],
  'locks.ts': ['balance: 50', 'most at once: 2'],
  'pipeline.ts': ['1 + 2 + 3 + 4 + 5 + 6 + 7 + 8 = 36 paragraphs'],
  'sequencer.ts': ['78498 primes below 1000000', '168 primes below 1000', '4 primes below 10'],
};

test('every listed program exists', () => {
  expect(programs).toEqual(expect.arrayContaining(Object.keys(LINES)));
});

test.each(programs)('%s prints its results and exits', async (name) => {
  const stdout = LINES[name] ? `${LINES[name].join('\n')}\n` : expect.stringMatching(/\S/);
  expect(await node(ROOT, '--import', 'tsx', join(FOLDER, name))).toMatchObject({ code: 0, stdout, stderr: '' });
});
