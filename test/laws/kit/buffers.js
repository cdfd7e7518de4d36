import { defineActor, defineJob, perThread } from 'callboard';

/** Builds a value from a plan. Each of its buffers is a view of more memory, whose other bytes are not its own. */
export function build({ bytes, isPooled, list, record, map, set, twice, plain }) {
  if (bytes)
    return isPooled ? Buffer.from(bytes) : Buffer.from(Uint8Array.from([9, ...bytes, 9]).buffer, 1, bytes.length);
  if (list) return list.map(build);
  if (record) return Object.fromEntries(record.map(([key, plan]) => [key, build(plan)]));
  if (map) return new Map(map.map((plan, index) => [Buffer.from([index]), build(plan)]));
  if (set) return new Set(set.map(build));
  if (!twice) return plain;
  const shared = build(twice);
  const cycle = { first: shared, second: shared };
  return Object.assign(cycle, { cycle });
}

/** The bytes of each view in a value, with what is wrong with it if it `hasCrossed`, and how its objects are linked. */
export function inspect(value, hasCrossed = true, seen = []) {
  if (typeof value !== 'object' || value === null) return value;
  if (seen.includes(value)) return `the same as ${seen.indexOf(value)}`;
  seen.push(value);
  if (ArrayBuffer.isView(value)) {
    const strangers = hasCrossed ? value.buffer.byteLength - value.length : 0;
    return `${value.constructor.name} ${Buffer.from(value).toString('hex')} and ${strangers} other bytes`;
  }
  const entries = value instanceof Map || value instanceof Set ? [...value.entries()] : Object.entries(value);
  return [value.constructor.name, ...entries.flat().map((item) => inspect(item, hasCrossed, seen))];
}

const job = (name, body) => defineJob(import.meta.url, name, body);
const threadData = perThread((data) => data);

export const look = job('look', (value) => inspect(value));
export const lookAtItem = job('lookAtItem', (item, ctx) => [inspect(item), inspect(ctx.data)]);
export const lookAtThreadData = job('lookAtThreadData', async (index) => inspect((await threadData())[index]));

export const make = job('make', (plan, ctx) => {
  ctx.progress(build(plan));
  return build(plan);
});
export const makeItem = job('makeItem', (plan) => build(plan));

export const pour = job('pour', function* (plan) {
  yield build(plan);
});

function raise(plan) {
  throw Object.assign(new Error('with bytes', { cause: build(plan) }), { field: build(plan) });
}
export const fail = job('fail', raise);

export const clerk = defineActor(import.meta.url, 'clerk', (input) => ({
  input: (index) => inspect(input[index]),
  look: (value) => inspect(value),
  lookBeside: ({ value, ref }) => ref.ask.look(value),
  make: build,
  raise,
}));
