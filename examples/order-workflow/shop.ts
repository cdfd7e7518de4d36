// Stand-ins for outside services. A real one would use the key to spot a request that it has already served.

import { setTimeout } from 'node:timers/promises';

export interface Order {
  item: string;
  amount: number;
}

export const APPROVAL_TIME = 3 * 86_400_000;
export const PACKING_TIME = 1_000;

async function call(request: string): Promise<void> {
  await setTimeout(100);
  console.log(request);
}

export const charge = ({ amount }: Order, key?: string) => call(`Charged ${amount} (key ${key})`);
export const refund = ({ amount }: Order) => call(`Refunded ${amount}`);
export const ship = ({ item }: Order) => call(`Shipped ${item}`);
