import { join } from 'node:path';
import { createDispatcher } from 'callboard';
import { openEngine } from 'callboard/workflow';
import { describe, expect, onTestFinished, test } from 'vitest';
import { folder, ROOT, start } from '../support/process.ts';

const order = (...args) =>
  start(process.execPath, ['--import', 'tsx', 'examples/order-workflow/main.ts', ...args], { cwd: ROOT });
const effectsOf = ({ stdout }) => stdout.match(/Charged|Refunded|Shipped/g) ?? [];

describe.each(['function', 'chart'])('as a %s', (style) => {
  test('an order that is killed after the charge and after the verdict is charged once and shipped once', async () => {
    const store = join(folder(), 'orders.db');
    const watcher = await openEngine(createDispatcher(), { store });
    onTestFinished(() => watcher.close());
    const killAfter = async (kind, child) => {
      await child.printed(/The run is/);
      const run = await watcher.get(style);
      await expect.poll(() => run.history(), { timeout: 60_000 }).toContainEqual(expect.objectContaining({ kind }));
      child.kill('SIGKILL');
      return child.ended;
    };
    const first = await killAfter('step', order(store, style));
    const second = await killAfter('receive', order(store, style, 'approve'));
    const last = await order(store, style).ended;

    expect(first.signal).toBe('SIGKILL');
    expect(last).toMatchObject({ code: 0, stderr: '', stdout: expect.stringMatching(/is completed\.\n$/) });
    expect([first, second, last].flatMap(effectsOf)).toEqual(['Charged', 'Shipped']);
  });

  test('an order that is rejected at once is refunded', async () => {
    const ended = await order(join(folder(), 'orders.db'), style, 'reject').ended;
    expect([ended.code, ended.stderr, effectsOf(ended)]).toEqual([0, '', ['Charged', 'Refunded']]);
  });
});

test('bad arguments give the usage, and the exit code is 2', async () => {
  expect(await order('orders.db').ended).toMatchObject({ code: 2, stderr: expect.stringContaining('Usage') });
});
