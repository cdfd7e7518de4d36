import { chromium } from 'playwright-core';
import { describe, expect, onTestFinished, test } from 'vitest';
import { blockOn, hog } from '../support/ailments.js';
import { failure, next, open } from '../support/dispatcher.ts';
import { echo, spin } from '../support/jobs.js';
import { usePipe } from '../support/named-pipe.ts';
import { ODD_TAGS, ODD_TEXTS } from '../support/odd-text.js';
import { useProgram } from '../support/optional.ts';
import { idle, inspect, inspectRuns } from './client.ts';

const FLAGS = ['gpu', 'quic', 'background-networking', 'component-update', 'sync'].map((name) => `--disable-${name}`);

describe('in Chromium', () => {
  const browser = useProgram('Chromium', (executablePath) =>
    chromium.launch({ executablePath, args: [...FLAGS, '--no-first-run'] }),
  );

  /** A script's error, or a breach of the page's own policy, fails the test. */
  async function visit(url, options = {}) {
    const page = await browser().newPage(options);
    const problems = [];
    page.setDefaultTimeout(60_000);
    page.on('pageerror', (error) => problems.push(error));
    page.on('console', (message) => /Content.Security|Trusted/i.test(message.text()) && problems.push(message.text()));
    onTestFinished(async () => {
      await page.close();
      expect(problems).toEqual([]);
    });
    await page.goto(url);
    return Object.assign(page, {
      link: (name) => page.getByRole('link', { name, exact: true }),
      button: (name) => page.getByRole('button', { name, exact: true }),
      shows: (text) => page.getByText(text).first().waitFor(),
      badge: (state) => page.locator(`aside header [data-state="${state}"]`).waitFor(),
    });
  }

  test('a task appears and goes with no reload, and the page says when the server has gone', async () => {
    const { dispatcher, inspector } = await inspect();
    const page = await visit(inspector.url);
    await page.shows('Nothing is running');
    const task = idle(dispatcher, 'import');
    await page.link('import').waitFor();
    task.cancel();
    await page.shows('Nothing is running');
    await inspector.close();
    expect(await page.getByRole('alert').textContent()).toContain('Connection lost');
  });

  test('a task is cancelled by keyboard, and only once that is confirmed', async () => {
    const { dispatcher, inspector } = await inspect();
    const [first, second] = ['first', 'second'].map((name) => idle(dispatcher, name));
    const page = await visit(inspector.url);
    await page.link('first').press('ArrowLeft');
    await expect.poll(() => page.link('sleep').count(), { timeout: 60_000 }).toBe(1);
    await page.keyboard.press('ArrowDown');
    await page.keyboard.press('Enter');
    await page.button('Cancel task').press('Enter');
    await page.button('Yes, cancel task').waitFor();
    expect(second.cancelRequested).toBe(false);
    await page.keyboard.press('Enter');
    await page.badge('cancelled');
    expect([first.state, second.state]).toEqual(['running', 'cancelled']);
  });

  test("markup in a task's name is shown as text", async () => {
    const { dispatcher, inspector } = await inspect();
    const name = '<img src=x onerror="document.title=1"><b>bold</b>';
    idle(dispatcher, name);
    const page = await visit(inspector.url);
    await page.link(name).click();
    expect(await page.locator('aside h2').textContent()).toBe(name);
    expect(await page.locator('main img, main b').count()).toBe(0);
  });

  test('with no token there is no page', async () => {
    const { origin } = await inspect();
    const page = await visit(origin);
    expect((await page.reload()).status()).toBe(401);
    expect(await page.textContent('body')).toContain('The token is missing');
  });

  test('with only an engine it opens on the runs, where one is retried and sent a message', async () => {
    const { inspector, engine, bank } = await inspectRuns();
    const run = await engine.start('payment', 1, { id: 'pay/1 & #2' });
    await failure(run.result());
    const page = await visit(inspector.url);
    await page.link(run.id).click();
    await page.shows('The <b>bank</b> is down.');
    bank.isUp = true;
    await page.button('Retry run').click();
    await page.button('Yes, retry run').click();
    await page.getByLabel('Message type').fill('approval');
    await page.getByLabel('Payload').fill('{ by');
    await page.button('Send').click();
    await page.shows('The payload is not JSON');
    await page.getByLabel('Payload').fill('{ "by": "finance" }');
    await page.button('Send').click();
    await page.badge('completed');
    expect(await run.result()).toEqual({ by: 'finance' });
    expect(await page.getByLabel('Steps').textContent()).toMatch(/charge.*approval/s);
  });

  test("runs are paged and filtered, and a statechart's run shows its state and is cancelled", async () => {
    const { inspector, engine } = await inspectRuns();
    const review = await engine.start('review', undefined, { id: 'a-review' });
    for (let i = 0; i < 60; i++) await failure((await engine.start('payment', i, { id: `p${i}` })).result());
    const page = await visit(inspector.url);
    await page.button('Older').click();
    await page.link('a-review').waitFor();
    expect(await page.locator('tbody tr').count()).toBe(11);
    await page.getByLabel('State').selectOption('completed');
    await page.shows('No run matches');
    await page.getByLabel('State').selectOption('');
    await page.link('p59').waitFor();
    await page.getByLabel('Workflow').fill('review');
    await page.keyboard.press('Enter');
    await page.link('a-review').click();
    await page.shows('open.vote.counting');
    await page.shows('open.talk');
    await page.button('Cancel run').click();
    await page.button('Yes, cancel run').click();
    expect(await failure(review.result())).toMatchObject({ code: 'ERR_CANCELLED' });
  });

  test('a run is killed only once that is confirmed, after a word on what it skips', async () => {
    const { inspector, engine } = await inspectRuns();
    const run = await engine.start({ name: 'unserved', version: 1 }, undefined, { id: 'stuck' });
    const page = await visit(inspector.url);
    await page.link('stuck').click();
    await page.button('Kill run').click();
    await page.shows('Nothing is undone');
    expect(await run.status()).toBe('pending');
    await page.button('Yes, kill run').click();
    await page.badge('cancelled');
    expect(await run.status()).toBe('cancelled');
  });

  test('tags, progress and keys are shown as text, and each tag filters the runs', async () => {
    const { inspector, engine } = await inspectRuns();
    const escaped = ODD_TEXTS.map((text) =>
      text.replace('\0', '\\u0000').replace('\u001b', '\\u001b').replace('\u202e', '\\u202e'),
    );
    for (const key of ODD_TEXTS) await engine.start('sync', key, { tags: { [key]: `${key}x` } });
    await engine.start('sync', 'own', { id: 'odd', tags: ODD_TAGS });
    const page = await visit(inspector.url);
    await page.link('odd').click();
    await page.shows('<b>half</b>');
    const rows = (count) => expect.poll(() => page.locator('tbody tr').count(), { timeout: 60_000 }).toBe(count);
    for (const text of escaped) {
      await page.getByLabel('Tags').getByText(`${text}=${text}`, { exact: true }).click();
      await rows(1);
      expect(await page.locator('main img, main b').count()).toBe(0);
      await page.getByTitle('Remove this filter').click();
      await rows(8);
    }
    await page.link('Limits').click();
    await page.shows('1 at a time, 100 per 1 min');
    expect((await page.locator('tbody td:first-child').allTextContents()).sort()).toEqual([...escaped, 'own'].sort());
  });

  test('runs are killed by filter once their count is confirmed, and no later one is', async () => {
    const { inspector, engine } = await inspectRuns();
    const start = (team, id) => engine.start('sync', 'a', { id, tags: { team } });
    await start('other', 'other');
    for (let i = 0; i < 60; i++) await start('a=b', `r${i}`);
    const page = await visit(inspector.url);
    await page.link('r59').waitFor();
    expect(await page.button('Kill matching…').count()).toBe(0);
    await page.getByLabel('Filter by tag').fill('team=a=b');
    await page.keyboard.press('Enter');
    await page.button('Kill matching…').dblclick();
    await page.shows('Nothing is undone');
    expect(await engine.list({ state: 'cancelled' })).toEqual([]);
    await start('a=b', 'later');
    await page.button('Yes, kill 60 runs').click();
    await page.shows('Killed 60 runs.');
    const left = (await engine.list()).filter(({ state }) => state !== 'cancelled');
    expect(left.map(({ id }) => id)).toEqual(['later', 'other']);
  });

  test('among 100,000 tasks, the last page and any one task are reached', async () => {
    const { dispatcher, inspector } = await inspect();
    dispatcher.run(function crowd(ctx) {
      for (let i = 1; i <= 100_000; i++) ctx.run(() => {}, { name: `item ${i}`, start: 'manual' });
    });
    const page = await visit(inspector.url);
    await page.shows('1–50 of 100,000');
    await page.button('Last page').click();
    await page.link('item 100000').waitFor();
    expect(await page.locator('tbody tr').count()).toBe(52);
    await page.getByLabel('Find a task').fill('item 54321');
    await page.button('Find').click();
    await page.link('item 54321').click();
    await page.button('Cancel task').click();
    await page.button('Yes, cancel task').click();
    await page.badge('cancelled');
    expect(dispatcher.stats()).toMatchObject({ pending: 99_999, cancelled: 1 });
  });

  test('a process is shown with its memory and its recycling', async () => {
    const { dispatcher, inspector } = await inspect(open({ isolation: 'process', threads: 1, recycle: { jobs: 1 } }));
    await dispatcher.dispatch(echo, 1);
    const [pid] = await next(dispatcher.dispatch(hog, 100), 'progress');
    const page = await visit(inspector.url, { viewport: { width: 360, height: 700 } });
    await page.link('Activity').click();
    await page.shows('recycled 1 so far');
    expect(await page.locator('.who').textContent()).toMatch(new RegExp(`^Process ${pid}pool[12]\\d\\d MB$`));
    expect(await page.locator('.rail i').count()).toBe(1);
    await page.shows(/largest [12]\d\d MB/);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
  });

  test('a stuck thread is pointed out until it ends', async () => {
    const [{ dispatcher, inspector }, pipe] = [await inspect(), usePipe()];
    const task = dispatcher.dispatch(blockOn, pipe.path);
    const release = await pipe.blocked();
    task.kill();
    const page = await visit(inspector.url);
    await page.link('See which').click();
    await page.locator('[data-role="stuck"] [title^="blockOn: stuck"]').waitFor();
    expect(await page.getByRole('status').textContent()).toContain('1 thread is stuck');
    await release();
    await page.getByRole('status').waitFor({ state: 'detached' });
  });

  test('every view fits the width of a phone', async () => {
    const { dispatcher, inspector, engine } = await inspectRuns();
    const name = 'long'.repeat(40);
    await next(dispatcher.dispatch(spin, 0, { name }), 'progress');
    await engine.start('review', undefined, { id: name });
    await engine.start('sync', name);
    const page = await visit(inspector.url, { viewport: { width: 360, height: 700 } });
    for (const [view, part] of Object.entries({
      Tasks: '[data-kind="job"]',
      Activity: '.rail span',
      Runs: '.filters',
      Limits: '.limit td >> nth=0',
    })) {
      await page.link(view).click();
      await page.locator(part).waitFor();
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
    }
  });
});
