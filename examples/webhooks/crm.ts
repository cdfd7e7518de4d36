// Stands in for somebody else's API. It dies with the service, so it keeps its contacts in a file.

import { appendFileSync, readFileSync } from 'node:fs';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { listen } from './listen.ts';

const CALLS_A_SECOND = 10;
const LATENCY = 30;

/** Adds a contact once for each idempotency key, and answers 429 to a tenant that calls too often. */
export function serveCrm(file: string): Promise<string> {
  const lines = readFileSync(file, { encoding: 'utf8', flag: 'a+' }).split('\n').slice(0, -1);
  const keys = new Set(lines.map((line) => JSON.parse(line).key));
  const calls = new Map<string, number[]>();

  return listen(0, async (request, response) => {
    const { tenant, name } = (await json(request)) as { tenant: string; name: string };
    const recent = (calls.get(tenant) ?? []).filter((at) => at > Date.now() - 1_000);
    if (recent.length >= CALLS_A_SECOND) {
      console.log(`The CRM refused a call of ${JSON.stringify(tenant)}.`);
      return response.writeHead(429).end();
    }
    calls.set(tenant, [...recent, Date.now()]);
    const key = request.headers['idempotency-key'];
    if (!keys.has(key)) appendFileSync(file, `${JSON.stringify({ tenant, name, key })}\n`);
    keys.add(key);
    await sleep(LATENCY);
    return response.writeHead(204).end();
  });
}
