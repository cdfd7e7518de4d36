import type { ChainableCommander, Redis } from 'ioredis';
import { messageOf } from '../../core/index.js';
import { CONNECT_TIMEOUT, type Driver, type DriverSettings } from './driver.js';
import { RETENTION } from './messages.js';

/** A job passes through the server in several copies, so one above this share of its memory may never be let in. */
const LARGEST_SHARE = 1 / 4;

/**
 * A server that is out of memory refuses a script at its first write, unless that one frees memory, and then lets
 * it run on. Only new work may be refused: were taking, renewing or cancelling a job, the server would stay full.
 */
const evenIfFull = (script: string): string => `redis.call('DEL', KEYS[1] .. ':nothing')\n${script}`;
const NEEDED_TO_DRAIN = /^(moveTo|moveJobFromActive|moveStalled|extendLock|removeJob|retryJob|updateData|cleanJobs)/;

/** Not a transaction, which a full server refuses whatever it holds. */
const TAKE = `local notes = redis.call('LRANGE', KEYS[1], 0, -1)
redis.call('DEL', KEYS[1])
return notes`;

async function commit(transaction: ChainableCommander): Promise<void> {
  // When one is refused as a whole, the cause is with its commands.
  const replies = await transaction.exec().catch((error) => Promise.reject(error.previousErrors?.[0] ?? error));
  for (const [error] of replies ?? []) if (error) throw error;
}

/**
 * Makes a connection, and those that are copied from it, end when they are disconnected between two tries to reconnect.
 * In ioredis 5 they never do, so a worker that closes during an outage would keep its process alive.
 */
function alwaysEnding(connection: Redis): Redis {
  const [disconnect, duplicate] = [connection.disconnect.bind(connection), connection.duplicate.bind(connection)];
  connection.duplicate = (options) => alwaysEnding(duplicate(options));
  connection.disconnect = (reconnect) => {
    disconnect(reconnect);
    if (reconnect || connection.status !== 'reconnecting') return;
    const inside = connection as unknown as { setStatus(status: string): void; flushQueue(error: Error): void };
    inside.setStatus('end');
    inside.flushQueue(new Error('Connection is closed.'));
  };
  return connection;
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
  alwaysEnding(client);
  const define = client.defineCommand.bind(client);
  client.defineCommand = (name, script) =>
    define(name, NEEDED_TO_DRAIN.test(name) ? { ...script, lua: evenIfFull(script.lua) } : script);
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
    take: (inbox) => client.eval(TAKE, 1, keyOf(inbox)) as Promise<string[]>,
    async remove(queue, ids) {
      const counts = await Promise.all(ids.map((id) => queue.getBackend().remove(id, false)));
      // We read none of BullMQ's events, and the few that it keeps hold results, which may be enough to fill the server.
      await client.del(queue.toKey('events'));
      return ids.filter((_id, index) => counts[index] === 0);
    },
    async isHopeless(error, size) {
      if (!/\bOOM\b/.test(messageOf(error))) return false;
      const limit = Number(/^maxmemory:(\d+)/m.exec(await client.info('memory'))?.[1]);
      return limit > 0 && size > limit * LARGEST_SHARE;
    },
    // Inboxes expire, and BullMQ trims its events.
    async sweep() {},
    async close() {
      client.disconnect();
      subscriber.disconnect();
    },
  };
}
