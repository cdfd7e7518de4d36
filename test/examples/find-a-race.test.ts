import { expect, test } from 'vitest';
import { node, ROOT } from '../support/process.ts';

test('the race is missed, found, replayed and fixed', async () => {
  const { stdout, ...rest } = await node(ROOT, '--import', 'tsx', 'examples/find-a-race/main.ts');
  expect(rest).toMatchObject({ code: 0, stderr: '' });
  expect(stdout).toMatch(/passes 1000 times.*sold twice.*the same trace.*all \d+ schedules pass/s);
});
