import { EventEmitter } from 'node:events';
import type { Notification, PoolClient } from 'pg';
import type { Deadline } from '../../../core/index.js';
import type { DriverSettings } from '../driver.js';
import type { Sessions } from './sessions.js';

/** The channel on which BullMQ names a queue that has a job. */
const JOBS = 'bullmq_jobs';
/** The pause between polls, in milliseconds. It doubles while this side does nothing. */
const PAUSE = { busy: 10, idle: 200 };

/** Finds what a notification would have told. Its names are qualified, so that it needs no transaction. */
const pollIn = (schema: string): string => `
  SELECT '${JOBS}' AS channel, name AS payload FROM unnest($1::text[]) AS name
    WHERE EXISTS (SELECT FROM "${schema}".job WHERE queue = name AND state = 'waiting')
  UNION ALL SELECT $2::text, '' WHERE EXISTS (SELECT FROM "${schema}".event WHERE queue = $2::text)`;

/**
 * The notifications for one driver and all its workers, which take this for their connection that listens. Behind a
 * pooler it polls, since a LISTEN would hear nothing, and stay on a connection that others get.
 */
export class News extends EventEmitter<{ notification: [Omit<Notification, 'processId'>]; lost: [] }> {
  /** The queues that have a worker here. */
  readonly queues = new Set<string>();
  private opening: Promise<void> | undefined = undefined;
  private listener: PoolClient | undefined = undefined;
  private nextPoll: Deadline | undefined = undefined;
  private pause = PAUSE.busy;
  private isClosed = false;

  constructor(
    private readonly sessions: Sessions,
    private readonly settings: DriverSettings,
  ) {
    super();
    this.setMaxListeners(0);
    this.on('notification', ({ channel, payload = '' }) => channel === settings.channel && settings.heard(payload));
  }

  /** Begins to hear, or begins again after the connection was lost. */
  open(): Promise<void> {
    this.opening ??= this.listen().catch((error) => {
      this.opening = undefined;
      throw error;
    });
    return this.opening;
  }

  /** All that a worker asks is a LISTEN, which `open` has seen to. */
  async query(): Promise<void> {}

  /** Says that this side has done something, to which an answer may come soon. */
  expect(): void {
    const isSoon = this.pause === PAUSE.busy;
    this.pause = PAUSE.busy;
    if (this.nextPoll && !isSoon) this.schedule();
  }

  close(): void {
    this.isClosed = true;
    this.nextPoll?.cancel();
    this.drop();
  }

  private async listen(): Promise<void> {
    const { client, isPooled } = await this.sessions.borrow();
    if (isPooled || this.isClosed) {
      client.release();
      return this.schedule();
    }
    this.listener = client;
    client.on('notification', (notification) => this.emit('notification', notification));
    try {
      await client.query(`LISTEN ${JOBS}; LISTEN ${client.escapeIdentifier(this.settings.channel)}`);
    } catch (error) {
      this.drop();
      throw error;
    }
    client.on('error', (error) => {
      if (this.listener !== client) return;
      this.drop();
      this.opening = undefined;
      this.settings.onError(error);
      this.emit('lost');
    });
  }

  private drop(): void {
    this.listener?.release(true);
    this.listener = undefined;
  }

  private schedule(): void {
    this.nextPoll?.cancel();
    if (!this.isClosed) this.nextPoll = this.settings.clock.after(this.pause, () => void this.poll());
  }

  private async poll(): Promise<void> {
    const { namespace, channel, onError } = this.settings;
    this.nextPoll = undefined;
    this.pause = Math.min(2 * this.pause, PAUSE.idle);
    try {
      const values = [[...this.queues], channel];
      const { rows } = await this.sessions.use(({ client }) => client.query<Notification>(pollIn(namespace), values));
      for (const row of rows) this.emit('notification', row);
    } catch (error) {
      onError(error);
    }
    this.schedule();
  }
}
