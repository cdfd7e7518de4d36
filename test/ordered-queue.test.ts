import fc from 'fast-check';
import { expect, test } from 'vitest';
import { NOWHERE, OrderedQueue } from '../core/ordered-queue.ts';

test('the queue gives entries in order, whatever is added and removed', () => {
  const compare = (a, b) => a.key - b.key || a.id - b.id;
  const steps = fc.array(fc.tuple(fc.constantFrom('add', 'add', 'remove', 'shift'), fc.nat(20)), { size: 'large' });
  const property = fc.property(steps, (list) => {
    const queue = new OrderedQueue((a, b) => compare(a, b) < 0);
    const model = [];
    for (const [id, [step, key]] of list.entries()) {
      if (step === 'add') queue.add(model[model.push({ id, key, place: NOWHERE }) - 1]);
      else if (step === 'shift') expect(queue.shift()?.id).toBe(model.sort(compare).shift()?.id);
      else if (key < model.length) expect(queue.remove(model.splice(key, 1)[0])).toBe(true);
      expect(queue.size).toBe(model.length);
    }
  });
  fc.assert(property, { seed: 1 });
});
