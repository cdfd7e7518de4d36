import type { BackendFactory, Queue, QueueOptions } from 'bullmq';
import type { Clock } from '../../core/index.js';

/** What differs between PostgreSQL and Redis. Queues and workers share the driver's connections. */
export interface Driver {
  readonly options: QueueOptions;
  readonly backend: BackendFactory | undefined;
  /** Connects, prepares the server, and begins to hear the channel that the driver was made for. */
  open(): Promise<void>;
  /** Sends a short text to those who hear `channel` just now. */
  signal(channel: string, text: string): Promise<void>;
  /** Adds to an inbox, and signals on the channel of the same name. */
  post(inbox: string, text: string): Promise<void>;
  /** Empties an inbox. What one sender posted in turn comes in that order. */
  take(inbox: string): Promise<string[]>;
  /** Removes jobs, and gives the ids of those that may remain because a node holds them. */
  remove(queue: Queue, ids: readonly string[]): Promise<string[]>;
  /** Whether the error with which a job of `size` characters was refused would come again, however long it waited. */
  isHopeless(error: unknown, size: number): Promise<boolean>;
  /** Drops the notes and events that have outlived the retention. */
  sweep(): Promise<void>;
  close(): Promise<void>;
}

/** What a driver is made from. */
export interface DriverSettings {
  readonly url: URL;
  /** The PostgreSQL schema, or the prefix of the Redis keys. */
  readonly namespace: string;
  readonly channel: string;
  readonly clock: Clock;
  heard(text: string): void;
  onError(error: unknown): void;
}

export const CONNECT_TIMEOUT = 5_000;
