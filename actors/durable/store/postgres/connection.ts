import { randomUUID } from 'node:crypto';
import type { Client, QueryResult } from 'pg';
import type { Clock, Deadline } from '../../../../core/index.js';
import type { News } from '../news.js';
import { readNotice } from './notice.js';

/** How often the engine looks by itself, in milliseconds: while notifications are known to arrive, and while not. */
const POLL = { listening: 1_000, busy: 25, idle: 200 };
const TIMEOUTS = { connectionTimeoutMillis: 5_000, query_timeout: 60_000 };
/** The server's `idle_session_timeout` struck as the statement was on its way, so that was never read. */
const ENDED_WHILE_IDLE = '57P05';

/** A store's one connection, which is made again when it fails, and the news of other nodes that comes on it. */
export class Connection {
  /** What this node's own notifications carry. */
  readonly token = randomUUID();
  private client: Client | undefined;
  private hasHeard = false;
  private poll: Deadline | undefined;
  private pause = POLL.idle;

  constructor(
    private readonly url: URL,
    private readonly channel: string,
    private readonly driver: typeof Client,
    private readonly clock: Clock,
    private readonly onChange: (news?: News) => void,
  ) {}

  /** After any failure the connection is dropped, and the next use makes another. */
  async use<T>(action: (client: Client) => Promise<T>, mayRepeat = true): Promise<T> {
    try {
      return await action(this.client ?? (await this.connect()));
    } catch (error) {
      this.drop(this.client);
      if (mayRepeat && Object(error).code === ENDED_WHILE_IDLE) return this.use(action, false);
      throw error;
    }
  }

  /** Looks for news from now on. With `isBusy`, an answer to what this node has just written may come soon. */
  keepPolling(isBusy = false): void {
    if (isBusy && (this.hasHeard || this.pause === POLL.busy)) return;
    this.pause = isBusy ? POLL.busy : Math.min(2 * this.pause, POLL.idle);
    this.poll?.cancel();
    this.poll = this.clock.after(this.hasHeard ? POLL.listening : this.pause, () => {
      this.onChange();
      this.keepPolling();
    });
  }

  async close(): Promise<void> {
    this.poll?.cancel();
    await this.client?.end();
  }

  private async connect(): Promise<Client> {
    const settings = { application_name: 'callboard', keepAlive: true, ...TIMEOUTS };
    const client = new this.driver({ connectionString: this.url.href, ...settings });
    this.client = client;
    client.on('error', () => this.drop(client));
    client.on('notification', ({ payload }) => {
      const { from, news } = readNotice(payload);
      // Only its own proves the way: something between may accept a LISTEN, and deliver nothing.
      if (from === this.token) this.hasHeard = true;
      else this.onChange(news);
    });
    await client.connect();
    // A pooler makes up the process id that it greets with. A LISTEN would stay on a connection that others get.
    const { rows }: QueryResult = await client.query('SELECT pg_backend_pid() AS pid');
    if (rows[0].pid === Object(client).processID)
      await client.query(`LISTEN ${client.escapeIdentifier(this.channel)}`).catch(() => {});
    return client;
  }

  private drop(client: Client | undefined): void {
    if (this.client === client) this.client = undefined;
    this.hasHeard = false;
    client?.end().catch(() => {});
  }
}
