// Runs that hold every kind of value that a store keeps.

import { registerError, TimeoutError } from 'callboard';
import { defineWorkflow } from 'callboard/workflow';
import { fail, step } from './world.js';

export class PaymentError extends Error {
  name = 'PaymentError';
}
registerError(PaymentError);

class UnregisteredError extends RangeError {}

export function richError() {
  const causes = [new TypeError('Wrong.'), new TimeoutError('Late.'), 'text'];
  const error = new PaymentError('Declined \0 \ud800.', { cause: new AggregateError(causes, 'Several.') });
  error.stack = 'PaymentError: Declined\n    at pay (shop.js:1:1)';
  return Object.assign(error, { status: 402, details: { at: new Date(86_400_000), amount: 10n } });
}

export function richValue() {
  const cycle = { name: 'cycle' };
  cycle.self = cycle;
  return {
    date: new Date('2001-02-03T04:05:06.007Z'),
    map: new Map([
      [1, 'one'],
      [{ key: true }, new Set([2n])],
    ]),
    set: new Set(['a', null]),
    bigint: -(2n ** 70n),
    numbers: [-0, Number.NaN, Infinity, -Infinity, 0.1 + 0.2, Number.MAX_SAFE_INTEGER],
    missing: undefined,
    pattern: /a.b/giu,
    buffer: Buffer.from([0, 255, 128]),
    bytes: new Uint8Array([1, 2, 3]),
    floats: new Float64Array([1.5, -2.25]),
    longs: new BigInt64Array([-1n]),
    memory: new Uint8Array([9, 8]).buffer,
    texts: ['\0', 'a\0b', '\ud800', 'x\udfffy', '😀 é', `'"\\ $$ \n\r\t\u2028 </script>`],
    cycle,
    error: richError(),
  };
}

export const identity = defineWorkflow('identity', (input, wf) => step(wf, 'copy', () => input));

export const throwing = defineWorkflow('throwing', async (what, wf) => {
  if (what === 'undo') await step(wf, 'book', undefined, { undo: fail('Cannot undo.') });
  await step(wf, 'throw', () => {
    if (what === 'unregistered') throw new UnregisteredError('Out of range.');
    throw what === 'value' ? { reason: 7n } : richError();
  });
});

/** Has them in its input, a step's result and fault, a message that it took and one that waits. */
export const hoarding = defineWorkflow('hoarding', async (input, wf) => {
  const result = await step(wf, 'make', richValue);
  const fault = await step(wf, 'throw', () => Promise.reject(richError())).catch((error) => error);
  const taken = await wf.receive('value');
  await wf.receive('go');
  return { input, result, fault, taken, waited: await wf.receive('value') };
});
