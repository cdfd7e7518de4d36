import { spawn } from 'callboard';
import { describe, expect, test } from 'vitest';
import { failure, running } from '../support/dispatcher.ts';
import { clerk } from './fixtures/work.js';
import { headerOf, traced, useContextManager } from './rig.ts';

describe.each([undefined, 'dedicated'])('on thread %s', (thread) => {
  test("a message's span is its sender's child, and the handler sees its traceparent", async () => {
    useContextManager();
    const { dispatcher, span, links, metrics, stop } = await traced();
    const ref = spawn(dispatcher, clerk, undefined, { thread, onError: 'resume' });
    const seen = await dispatcher.run(async function sender() {
      await failure(ref.ask.fail());
      return ref.ask.traceparent();
    });
    expect(seen).toBe(headerOf(span('clerk.traceparent')));
    expect(links()).toEqual(['sender', 'sender > clerk.fail', 'sender > clerk.traceparent']);
    expect(span('clerk.fail').attributes).toMatchObject({ 'callboard.kind': 'message', 'error.type': 'RangeError' });
    expect((await metrics())['callboard.message.duration']).toHaveLength(2);
    stop();
    expect(await ref.ask.traceparent()).toBeUndefined();
  });

  test('a message that is refused, taken back or left over ends its span too', async () => {
    const { dispatcher, spans } = await traced();
    const ref = spawn(dispatcher, clerk, undefined, { thread, mailbox: 1 });
    const resting = ref.ask.rest();
    await failure(ref.ask.fail());
    await running(resting);
    await ref.ready();
    ref.ask.delegate().cancel();
    ref.task.kill();
    await Promise.all([failure(resting), ref.task.wait()]);
    const ends = spans().map(({ name, attributes }) => [name, attributes['callboard.state'], attributes['error.type']]);
    expect(ends.sort()).toEqual([
      ['clerk.delegate', 'cancelled', undefined],
      ['clerk.fail', 'faulted', 'ERR_MAILBOX_FULL'],
      ['clerk.rest', 'faulted', 'ERR_ACTOR_STOPPED'],
    ]);
  });
});

test("with no context manager, a handler's task is the child of the told message", async () => {
  const { dispatcher, links } = await traced();
  const ref = spawn(dispatcher, clerk);
  ref.tell.delegate();
  await ref.stop();
  expect(links()).toEqual(['clerk.delegate', 'clerk.delegate > errand']);
});
