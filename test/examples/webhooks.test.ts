import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { describe, expect, onTestFinished, test } from 'vitest';
import { useProgram } from '../support/optional.ts';
import { folder, ROOT, start } from '../support/process.ts';

const main = (...args) =>
  start(process.execPath, ['--import', 'tsx', 'examples/webhooks/main.ts', ...args], { cwd: ROOT });

async function serve(path, port = '0') {
  const child = main(path, port);
  const [url] = await child.printed(/http:\S+(?=\n)/);
  const headers = { 'content-type': 'application/json' };
  return {
    url,
    output: child.output,
    post: async (event) =>
      (await fetch(`${url}events`, { method: 'POST', headers, body: JSON.stringify(event) })).status,
    progress: ({ tenant, id }) => fetch(`${url}progress?run=${tenant}/${id}`),
    kill() {
      child.kill('SIGKILL');
      return child.ended;
    },
  };
}

const eventOf = (tenant, id, length) => ({ tenant, id, contacts: Array.from({ length }, (_, n) => `${id}-${n}`) });
const contactsIn = (path) =>
  readFileSync(join(path, 'crm.jsonl'), 'utf8')
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));

test('duplicated events add each contact once, in order and within the rate, though the service is killed', async () => {
  const path = folder();
  const tenants = ['a', 'b', 'c'];
  const events = [eventOf('a', 'first', 14), ...tenants.map((tenant) => eventOf(tenant, 'second', 3))];
  const deliver = async ({ post }) => {
    for (const event of events) expect(await Promise.all([post(event), post(event)])).toEqual([202, 202]);
  };
  const first = await serve(path);
  await deliver(first);
  // The CRM writes a contact before it answers, so the kill is likely to meet a call in flight.
  const known = contactsIn(path).length;
  await expect
    .poll(() => contactsIn(path).length, { interval: 1, timeout: 60_000 })
    .toBeGreaterThan(Math.min(known, 8));
  await first.kill();
  const second = await serve(path);
  await deliver(second);

  for (const event of events) {
    const total = event.contacts.length;
    const values = event.contacts.map((_, n) => JSON.stringify({ done: n + 1, total }));
    const stream = await (await second.progress(event)).text();
    expect(stream.match(/(?<=^data: ).*/gm)).toEqual([...values, 'completed']);
  }
  for (const tenant of tenants) {
    const ofTenant = (item) => item.tenant === tenant;
    const added = contactsIn(path).filter(ofTenant);
    expect(added.map(({ name }) => name)).toEqual(events.filter(ofTenant).flatMap(({ contacts }) => contacts));
  }
  expect(await (await fetch(`${second.url}runs?tenant=b`)).json()).toMatchObject([{ id: 'b/second' }]);
  for (const { url, output } of [first, second]) expect(output).toEqual({ stdout: `Open ${url}\n`, stderr: '' });
});

test('a bad event gets 400, and an unknown run 404', async () => {
  const { post, progress } = await serve(folder());
  const bad = [null, eventOf('', 'id', 1), { tenant: 'a', id: 'id', contacts: [1] }];
  expect(await Promise.all(bad.map(post))).toEqual([400, 400, 400]);
  expect((await progress({ tenant: 'a', id: 'id' })).status).toBe(404);
});

test('bad arguments give the usage, and the exit code is 2', async () => {
  expect(await main().ended).toMatchObject({ code: 2, stderr: expect.stringContaining('Usage') });
});

describe('in Chromium', () => {
  const flags = ['gpu', 'quic', 'background-networking', 'component-update', 'sync'].map((name) => `--disable-${name}`);
  const browser = useProgram('Chromium', (executablePath) =>
    chromium.launch({ executablePath, args: [...flags, '--no-first-run'] }),
  );

  test('the page shows the progress of a run, and goes on after a kill with no reload', async () => {
    const page = await browser().newPage();
    onTestFinished(() => page.close());
    const path = folder();
    const first = await serve(path);
    await page.goto(first.url);
    await page.getByRole('button').click();
    await page.getByText(/acme\S+ has added \d+ of 30/).waitFor();
    await first.kill();
    const added = contactsIn(path).filter(({ tenant }) => tenant === 'acme').length;
    await serve(path, new URL(first.url).port);
    const shown = async () => Number(/added (\d+)/.exec(await page.getByRole('status').textContent())[1]);
    await expect.poll(shown, { timeout: 60_000 }).toBeGreaterThan(added);
    await expect.poll(() => page.getByRole('link').count(), { timeout: 60_000 }).toBe(5);
  });
});
