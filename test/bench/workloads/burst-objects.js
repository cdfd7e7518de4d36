import { check, times } from '../harness/measure.js';
import { onEachPool } from '../pools/contenders.js';
import { burstRate } from '../pools/traffic.js';

const orders = times(30_000, (id) => ({ id, item: `item-${id}`, count: id % 7, each: 2.5 }));

function checkPrice(result, order) {
  check(result.id, order.id);
  check(result.item, order.item);
  check(result.total, order.count * order.each);
}

export default {
  name: '30,000 tiny jobs at once, small object in and out',
  unit: 'thousand jobs/s',
  better: 'higher',
  target: { times: 6 },
  contenders: onEachPool((pool) => burstRate(pool, 'price', orders, checkPrice), { ahead: true }),
};
