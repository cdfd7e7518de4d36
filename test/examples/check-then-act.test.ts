import { expect, test } from 'vitest';
import { node, ROOT } from '../support/process.ts';

test('the race is missed, found with its lines, and fixed', async () => {
  const { stdout, ...rest } = await node(ROOT, '--import', 'tsx', 'examples/check-then-act/main.ts');
  expect(rest).toMatchObject({ code: 0, stderr: '' });
  expect(stdout).toMatch(
    /ordinary test passes.*sold twice.*stock.take#\d+\('lamp'\) is called at \S*shop.ts:\d+.*200 runs pass/s,
  );
});
