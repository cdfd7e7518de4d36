import { expect, test } from 'vitest';
import { ISOLATIONS, open } from '../support/dispatcher.js';
import { echo, moveBack } from './fixtures/jobs.js';
import { giveSmall } from './fixtures/workers.js';

test.each(ISOLATIONS)('W6: a small Buffer in transfer arrives, and others are unharmed (%s)', async (isolation) => {
  const dispatcher = open({ isolation });
  const neighbour = Buffer.from('neighbour');
  for (const wrap of [(data) => data, (data) => ({ list: [data] }), (data) => new Map([[0, data]])]) {
    const data = Buffer.from('hi');
    expect(await dispatcher.dispatch(echo, wrap(data), { transfer: [data.buffer] })).toStrictEqual(
      wrap(Buffer.from('hi')),
    );
  }
  const back = await dispatcher.dispatch(giveSmall, 'hi');
  expect([String(back.data), back.data.buffer.byteLength, String(neighbour)]).toEqual(['hi', 2, 'neighbour']);
  expect(String((await dispatcher.dispatch(giveSmall, 'again')).data)).toBe('again');
  const large = Buffer.alloc(2 ** 20);
  const moved = await dispatcher.dispatch(moveBack, large, { transfer: [large.buffer] });
  expect([Buffer.isBuffer(moved), moved.length, large.length]).toEqual([true, 2 ** 20, 0]);
});
