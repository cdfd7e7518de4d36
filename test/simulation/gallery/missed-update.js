import assert from 'node:assert/strict';

class Flags {
  #current = { version: 1, isOn: false };
  #listeners = [];

  async read() {
    return this.#current;
  }

  async subscribe(listener) {
    this.#listeners.push(listener);
  }

  async write(isOn) {
    this.#current = { version: this.#current.version + 1, isOn };
    for (const listener of this.#listeners) listener(this.#current);
  }
}

/** Reads and then subscribes, so it never hears of a change between the two. */
async function broken(flags) {
  let copy = await flags.read();
  await flags.subscribe((next) => (copy = next));
  return () => copy.isOn;
}

async function fixed(flags) {
  let copy = { version: 0 };
  const take = (next) => (copy = next.version > copy.version ? next : copy);
  await flags.subscribe(take);
  take(await flags.read());
  return () => copy.isOn;
}

async function scenario(mirror, remote) {
  const flags = remote(new Flags());
  const toggle = async () => flags.write(!(await flags.read()).isOn);
  const [isOn] = await Promise.all([mirror(flags), toggle()]);
  assert.ok(isOn(), 'The copy missed a change.');
}

export default { name: 'a change between a read and a subscription', symptom: /missed/, broken, fixed, scenario };
