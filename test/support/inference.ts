// Compiled against the packed package: users write no types, and get the right ones.

import { all, createDispatcher, defineJob, race, type Task, whenAny } from 'callboard';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
const typeOf = <A>(_value: A) => ({ is: <B>(_proof: Same<A, B>) => {} });

const dispatcher = createDispatcher();
const length = defineJob(import.meta.url, 'length', async (text: string) => text.length);
const letters = defineJob(import.meta.url, 'letters', function* (text: string) {
  yield* text;
});

const counted = dispatcher.dispatch(length, 'abc');
const named = dispatcher.run(async () => 'name');
typeOf(counted).is<Task<number>>(true);
typeOf(dispatcher.stream(letters, 'abc')).is<AsyncIterable<string>>(true);
typeOf(await all([counted, named])).is<[number, string]>(true);
typeOf(await race([counted, named])).is<number | string>(true);
typeOf((await whenAny([counted])).task).is<Task<number>>(true);
typeOf(counted.continueWith((done) => done.result > 0)).is<Task<boolean>>(true);
export const promise: Promise<number> = counted;

// @ts-expect-error: the job takes a string
dispatcher.dispatch(length, 1);
// @ts-expect-error: a plain function is no job
dispatcher.dispatch(() => 1, undefined);
