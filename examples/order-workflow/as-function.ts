import { defineWorkflow } from 'callboard/workflow';
import { APPROVAL_TIME, charge, type Order, PACKING_TIME, refund, ship } from './shop.ts';

export const asFunction = defineWorkflow('order-function', async (order: Order, wf) => {
  await wf.step('charge', (ctx) => charge(order, ctx.idempotencyKey), { undo: () => refund(order) });
  const { approved } = await wf.receive<{ approved: boolean }>('verdict', { timeout: APPROVAL_TIME });
  if (!approved) throw new Error('It was not approved.');
  await wf.sleep(PACKING_TIME);
  await wf.step('ship', () => ship(order));
});
