// How each run in the fixtures must end, on any later build.

import { CancelledError, NondeterminismError } from 'callboard';
import { expect } from 'vitest';
import { richError, richValue } from './program/values.js';

export interface Outcome {
  readonly id: string;
  /** The state in which it was caught. */
  readonly caught: string;
  /** Whether the test retries it. */
  readonly retry?: boolean;
  /** The messages that the test sends it, in order. */
  readonly send?: [type: string, payload?: unknown][];
  /** What `result()` gives, or else rejects with. */
  readonly result?: unknown;
  readonly error?: unknown;
  /** Every attempt that it and its children may still make, in any order. `#n` marks one that is not the first. */
  readonly calls?: string[];
  /** Those of them that had been made before, and must have another idempotency key now. The rest must keep theirs. */
  readonly newKeys?: string[];
}

const GO: Outcome['send'] = [['go', 'gone']];
const words = (text) => text.split(/\s+/).join(' ');
const errorOf = (errorClass, fields) => ({
  asymmetricMatch: (error) => error instanceof errorClass && expect.objectContaining(fields).asymmetricMatch(error),
  toAsymmetricMatcher: () => `${errorClass.name} ${JSON.stringify(fields)}`,
  $$typeof: Symbol.for('jest.asymmetricMatcher'),
});
const fault = (message) => errorOf(Error, { message });
const cancellation = (cause) => errorOf(CancelledError, { code: 'ERR_CANCELLED', cause });

const ORDER_IF_PENDING = words(`then-both resolvers all race whenAll whenAny await returned-by-async Promise.resolve
  returned-by-then then-then catch finally Promise.all Promise.allSettled Promise.any Promise.race finally-then`);
const ORDER_IF_ENDED = words(`then-both resolvers all race whenAll whenAny 1 await then-then catch finally
  returned-by-async Promise.resolve 2 returned-by-then Promise.all Promise.allSettled Promise.any Promise.race 3 4
  finally-then 5 6 7`);
const ORDER_IF_CANCELLED = words(`then-both resolvers all race whenAll whenAny await returned-by-async Promise.resolve
  returned-by-then 1 then-then catch finally Promise.all Promise.allSettled Promise.any Promise.race 2 3 4
  finally-then 5 6 7`);
const SAGA = ['quote', 'book', 'approved', 'child', 'paid'];
const REDONE = ['book', 'echo child', 'pay'];
const SQUARES = { result: [4, 9, 'Too large.', 25, 36], calls: ['square 3', 'square 6'] };

export const OUTCOMES: Outcome[] = [
  { id: 'microtasks-completes', caught: 'after every kind of wait for a result', send: GO, result: ORDER_IF_PENDING },
  { id: 'microtasks-faults', caught: 'after every kind of wait for a fault', send: GO, result: ORDER_IF_PENDING },
  {
    id: 'microtasks-has-ended',
    caught: 'after every kind of wait for a task that had ended',
    send: GO,
    result: ORDER_IF_ENDED,
  },
  { id: 'microtasks-same-name', caught: 'after such waits, with steps of one name', send: GO, result: ORDER_IF_ENDED },
  {
    id: 'microtasks-is-cancelled',
    caught: 'after every kind of wait for a task that it cancelled',
    send: GO,
    result: ORDER_IF_CANCELLED,
  },
  { id: 'parallel', caught: 'in parallel steps', result: ['a', 'b', 'c'], calls: ['b'] },
  { id: 'parallel-same-name', caught: 'in parallel steps of one name', result: ['a', 'b', 'c'], calls: ['b'] },
  {
    id: 'branches',
    caught: 'in nested branches',
    result: ['a1 a2 A3', 'b1 b2 B3', 'c1 c2 C3', 'd1 d2 D3'],
    calls: ['a2', 'b2', 'c2', 'd2'],
  },
  {
    id: 'combinators',
    caught: 'in half-done combinators',
    result: [['rejected', 'fulfilled'], 'late', ['all 1', 'late'], ['No.']],
    calls: ['allSettled 2', 'any 2', 'all 2', 'whenAll 2'],
  },

  {
    id: 'lost-races',
    caught: 'after races whose losers go on',
    send: GO,
    result: { winners: ['fast 1', 1, 'fast 3'], losers: ['slow 1', 'slow 2'] },
    calls: ['slow 1', 'slow 2'],
  },
  {
    id: 'lost-receive-took',
    caught: 'after a receive that lost a race took a message',
    send: [['offer', 'second'], ...GO],
    result: ['fast', 'second'],
  },
  {
    id: 'lost-receive-idle',
    caught: 'with a receive that lost a race and gets no message',
    send: GO,
    result: ['fast'],
  },
  {
    id: 'lost-receive-takes',
    caught: 'with a receive that lost a race, and so leaves the next message to another',
    send: [['offer', 'first'], ['offer', 'second'], ...GO],
    // The release gave it to the loser, and the body never saw it.
    result: ['fast', 'first'],
  },
  { id: 'sleeper', caught: 'in a sleep that has since ended', result: ['before', 'after'], calls: ['after'] },
  { id: 'long-sleeper', caught: 'in a sleep that has not ended', send: GO, result: 'gone' },
  { id: 'timed-out', caught: 'in a receive that has since timed out', result: 'ERR_TIMEOUT' },
  { id: 'answered-in-time', caught: 'with a message that came before the timeout', result: 'in time' },
  {
    id: 'reader',
    caught: 'with waiting mail',
    send: [['letter', 'fourth'], ...GO],
    result: ['first', 'second', 'third', 'fourth'],
  },

  { id: 'in-flight', caught: 'in a step', result: ['before', 'during', 'after'], calls: ['during', 'after'] },
  { id: 'dispatching', caught: 'in a job', result: ['2 recorded', '4 resumed'], calls: ['job'] },
  { id: 'taken-over', caught: 'with the marks of takeovers', result: ['before', 'during'], calls: ['during'] },
  { id: 'backoff', caught: "in a retry's backoff", result: 'charged', calls: ['charge#3'] },
  { id: 'undo-in-flight', caught: 'in its second undo', error: fault('No room.'), calls: ['undo b', 'undo a'] },
  { id: 'undo-in-backoff', caught: "in an undo's backoff", error: fault('No room.'), calls: ['undo b#2', 'undo a'] },
  { id: 'faulted', caught: 'faulted', retry: true, result: ['a', 'b'], calls: ['b'] },
  {
    id: 'faulted-and-undone',
    caught: 'faulted and undone',
    retry: true,
    result: SAGA,
    calls: REDONE,
    newKeys: ['book', 'pay'],
  },
  { id: 'retry-waits', caught: 'with a retry that waits', result: SAGA, calls: REDONE, newKeys: ['book', 'pay'] },
  { id: 'retried', caught: 'in a step after a retry', result: SAGA, calls: ['pay'] },
  {
    id: 'cancel-waits',
    caught: 'with a cancel that waits',
    error: cancellation('No longer wanted.'),
    calls: ['clean up', 'undo book'],
  },
  {
    id: 'cancel-half-done',
    caught: 'in a shielded step after a cancel',
    error: cancellation('No longer wanted.'),
    calls: ['clean up', 'undo book'],
  },
  { id: 'kept-mended', caught: 'kept, by code that has been mended', result: ['original', 'gone'] },
  {
    id: 'kept-unmended',
    caught: 'kept, by code that still does not fit',
    error: errorOf(NondeterminismError, { code: 'ERR_NONDETERMINISM' }),
  },

  { id: 'children', caught: 'with children in parallel', ...SQUARES },
  { id: 'children-with-ids', caught: 'with children that have ids', ...SQUARES },
  {
    id: 'renewing',
    caught: 'after it continued as new',
    result: [1, 2, 3, 4],
    calls: ['add 3', 'echo 3', 'add 4', 'echo 4'],
  },
  { id: 'version-1', caught: 'on an old version', send: GO, result: ['version 1', 'gone'] },
  { id: 'version-2', caught: 'on the newest version', send: GO, result: ['version 2', 'gone'] },

  {
    id: 'chart',
    caught: 'as a chart with timers, children and invokes in flight',
    send: [['add', { by: 100 }], ...GO],
    result: { since: new Date(0), charge: 'charged', courier: ['packed', 'shipped'], approval: 'gone', total: 111 },
    calls: ['charge', 'ship'],
  },
  { id: 'chart-faulted', caught: 'as a faulted chart', retry: true, result: ['a', 'b'], calls: ['b'] },
  { id: 'chart-acting', caught: "in a chart's action", result: 'acted', calls: ['action once'] },
  { id: 'chart-parent', caught: 'with a chart as its child', result: ['packed', 'shipped'], calls: ['ship'] },

  { id: 'pending', caught: 'pending', result: 'pending', calls: ['echo pending'] },
  { id: 'pending-with-mail', caught: 'pending, with mail', result: ['pending', 'early'] },
  { id: 'pending-and-cancelled', caught: 'pending, with a cancel', error: cancellation('Too late.') },
  { id: 'completed', caught: 'completed', result: richValue() },
  { id: `odd id: '"\\ $$ é 😀`, caught: 'completed, under an odd id', result: 'odd' },
  { id: 'cancelled', caught: 'cancelled', error: cancellation('No longer wanted.') },
  { id: 'threw-error', caught: 'faulted with an error of a registered class', error: richError() },
  {
    id: 'threw-unregistered',
    caught: 'faulted with an error of another class',
    error: errorOf(RangeError, { message: 'Out of range.' }),
  },
  { id: 'threw-value', caught: 'faulted with what is no error', error: { reason: 7n } },
  {
    id: 'threw-undo',
    caught: 'faulted, with an undo that faulted',
    error: errorOf(AggregateError, { errors: [richError(), fault('Cannot undo.')] }),
  },
  {
    id: 'values',
    caught: 'with every kind of value in every place',
    send: GO,
    result: { input: richValue(), result: richValue(), fault: richError(), taken: richValue(), waited: richValue() },
  },
];

/** What `wf.now()` and `wf.random()` gave the run "clock", before and after a sleep. */
export const CLOCK_READINGS = {
  sqlite: [1577837400464, 0.6780863759653533, 1577837400470.0916, 0.4427326517278576],
  postgres: [1577837401272.531, 0.36018342437919015, 1577837401288.4836, 0.9101899266687223],
};
