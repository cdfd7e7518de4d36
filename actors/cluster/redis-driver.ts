import type { ChainableCommander, Redis } from 'ioredis';
import { CONNECT_TIMEOUT, type Driver, type DriverSettings } from './driver.js';
import { RETENTION } from './messages.js';

/** The result of a transaction's first command. */
async function commit(transaction: ChainableCommander): Promise<unknown> {
  const replies = (await transaction.exec()) ?? [];
  for (const [error] of replies) if (error) throw error;
  return replies[0]?.[1];
}

export function createRedisDriver(Client: typeof Redis, settings: DriverSettings): Driver {
  const { url, namespace } = settings;
  const keyOf = (inbox: string): string => `${namespace}:${inbox}`;
  const client = new Client(url.href, {
    lazyConnect: true,
    connectTimeout: CONNECT_TIMEOUT,
    // While the server is away, a command fails as it does on PostgreSQL. One that waited would hold up a close.
    maxRetriesPerRequest: 0,
    retryStrategy: (failures) => Math.min(failures * 100, 1_000),
  }).setMaxListeners(0);
  const subscriber = client.duplicate().on('message', (_channel, text) => settings.heard(text));

  return {
    options: { connection: client, prefix: namespace },
    backend: undefined,
    async open() {
      for (const connection of [client, subscriber]) {
        // The event has the cause. The rejection says only that the connection has closed.
        await new Promise((resolve, reject) => connection.on('error', reject).connect().then(resolve, reject));
        connection.on('error', settings.onError);
      }
      await subscriber.subscribe(settings.channel);
    },
    async signal(channel, text) {
      await client.publish(channel, text);
    },
    async post(inbox, text) {
      await commit(client.multi().rpush(keyOf(inbox), text).pexpire(keyOf(inbox), RETENTION).publish(inbox, ''));
    },
    take: (inbox) => commit(client.multi().lrange(keyOf(inbox), 0, -1).del(keyOf(inbox))) as Promise<string[]>,
    async remove(queue, ids) {
      const counts = await Promise.all(ids.map((id) => queue.getBackend().remove(id, false)));
      return ids.filter((_id, index) => counts[index] === 0);
    },
    // Inboxes expire, and BullMQ trims its events.
    async sweep() {},
    async close() {
      client.disconnect();
      subscriber.disconnect();
    },
  };
}
