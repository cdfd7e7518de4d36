import { defineWorkflow } from 'callboard/workflow';

export interface WebhookEvent {
  id: string;
  tenant: string;
  contacts: string[];
}

export function defineWorkflows(crm: string) {
  // A rate counts the starts of runs, so each call of the CRM is a run of its own.
  const addContact = defineWorkflow(
    'add-contact',
    (contact: { tenant: string; name: string }, wf) =>
      wf.step(
        'post',
        async ({ idempotencyKey, signal }) => {
          const headers = { 'idempotency-key': idempotencyKey };
          const response = await fetch(crm, { method: 'POST', headers, body: JSON.stringify(contact), signal });
          if (!response.ok) throw new Error(`The CRM answered ${response.status}.`);
        },
        { timeout: 5_000, retry: { attempts: 8 } },
      ),
    // Half of what the CRM allows: a call comes a little after its run's start, and a crash or a retry repeats it.
    { limit: { key: ({ tenant }) => tenant, rate: { count: 5, per: 1_000 } } },
  );

  // One event of a tenant at a time, in the order of their arrival.
  const handleEvent = defineWorkflow(
    'handle-event',
    async ({ tenant, contacts }: WebhookEvent, wf) => {
      for (const [index, name] of contacts.entries()) {
        await wf.child(addContact, { tenant, name });
        wf.progress({ done: index + 1, total: contacts.length });
      }
    },
    { limit: { key: ({ tenant }) => tenant, concurrency: 1 } },
  );

  return [handleEvent, addContact];
}
