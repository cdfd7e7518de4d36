import assert from 'node:assert/strict';

/** Each refresh revokes the token before it. */
class Api {
  #valid = 1;

  async refresh() {
    return ++this.#valid;
  }

  async get(token) {
    return token === this.#valid ? 200 : 401;
  }
}

/** Shares a refresh that is under way. But a 401 that comes after it starts another, under the others' retries. */
class Client {
  token = 0;
  refreshing;

  constructor(api) {
    this.api = api;
  }

  async get() {
    const { token } = this;
    const status = await this.api.get(token);
    if (status !== 401) return status;
    await this.replace(token);
    return this.api.get(this.token);
  }

  replace() {
    this.refreshing ??= this.api.refresh().then((token) => {
      this.token = token;
      this.refreshing = undefined;
    });
    return this.refreshing;
  }
}

class FixedClient extends Client {
  replace(refused) {
    return refused === this.token ? super.replace() : this.refreshing;
  }
}

async function scenario(Client, remote) {
  const client = new Client(remote(new Api()));
  assert.deepEqual(await Promise.all([client.get(), client.get()]), [200, 200], 'The user was signed out.');
}

export default { name: 'a token refreshed twice', symptom: /signed out/, broken: Client, fixed: FixedClient, scenario };
