import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { succeed } from '../support/package.ts';
import { node, ROOT } from '../support/process.ts';
import { WIDENINGS } from './api/widenings.js';

const inApi = (name) => join(ROOT, 'test/release/api', name);
const released = readFileSync(inApi('released.txt'), 'utf8');
let current;

beforeAll(async () => {
  current = await succeed(ROOT, process.execPath, inApi('print-report.js'), ROOT);
});

test('the report of the release is as it was written', () => {
  expect(createHash('sha256').update(released).digest('hex')).toBe(
    '5b4c88bb249afa3b69d9682369d24e7df643e6d2be49b4b4dde912a902d256d6',
  );
});

test('nothing that was released has vanished or changed, but for the accepted widenings', () => {
  const kept = new Set([...current.split('\n'), ...WIDENINGS.map(({ was }) => was)]);
  const lost = released.split('\n').filter((line) => !kept.has(line));
  expect(lost, 'Restore these, or say in api/widenings.js why no program breaks').toEqual([]);
});

test('each accepted widening leads from a released line that is gone to a current one, and says why', () => {
  const [before, after] = [released, current].map((report) => new Set(report.split('\n')));
  const holds = ({ was, now, why }) => before.has(was) && !after.has(was) && now && after.has(now) && why?.trim();
  expect(WIDENINGS.filter((widening) => !holds(widening))).toEqual([]);
});

test('the current report shows every addition', async () => {
  await expect(current).toMatchFileSnapshot(inApi('current.txt'), 'Renew it: npm test -- test/release/api -u');
});

test('no argument needs more than it did in the release', async () => {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target esnext --types node';
  const result = await node(ROOT, 'node_modules/typescript/bin/tsc', ...flags.split(' '), inApi('least-arguments.ts'));
  expect(result).toMatchObject({ code: 0, stdout: '' });
});
