// A webhook service for many tenants. Each event names contacts, which go to a CRM that limits each tenant's rate.
// Open the address that it prints, and send events. Kill it at any moment and start it again: no contact is lost or
// added twice, and the page goes on. The CRM's contacts are in FOLDER/crm.jsonl.
//
//   node --import tsx examples/webhooks/main.ts FOLDER [PORT]

import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { createDispatcher } from 'callboard';
import { openEngine } from 'callboard/workflow';
import { serveCrm } from './crm.ts';
import { serveWebhooks } from './service.ts';
import { defineWorkflows } from './workflows.ts';

const [folder, port = '3000'] = process.argv.slice(2);
if (!folder || !/^\d+$/.test(port) || Number(port) > 65_535) {
  console.error('Usage: main.ts FOLDER [PORT]');
  process.exit(2);
}

mkdirSync(folder, { recursive: true });
const workflows = defineWorkflows(await serveCrm(join(folder, 'crm.jsonl')));
const engine = await openEngine(createDispatcher(), { store: join(folder, 'runs.db'), workflows, lease: 1_000 });
console.log(`Open ${await serveWebhooks(engine, Number(port))}`);
