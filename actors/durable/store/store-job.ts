// The job that a store's thread runs. Here disk waits block nobody, and leases are renewed however
// busy the engine's event loop is. Calls that arrive during one transaction share the next.

import { type Bundle, codec, type Deadline, defineJob, type JobRun, Report } from '../../../core/index.js';
import { isPostgresUrl } from '../../encoding/server-url.js';
import { applyIsolating, countOf } from './isolate.js';
import type { News } from './news.js';
import { openPostgres } from './postgres/postgres.js';
import { openSqlite } from './sqlite/sqlite.js';
import { type Backend, type Call, isRead, type Lease } from './store.js';

/** From the thread: the results of the oldest calls as JSON, or their error and how many they were, or news. */
export type Answer = string | Bundle | News | typeof CHANGED | typeof LAPSED;
/** Somebody else may have written. */
export const CHANGED = true;
/** The leases could not be renewed in time, so another node may have the runs. */
export const LAPSED = false;

/** A transaction takes no more calls once it has this many characters of them. */
const LARGEST_BATCH = 16 * 2 ** 20;
/** How many times a lease is renewed within its length. */
const RENEWALS = 4;

class Batcher {
  private readonly requests: string[] = [];
  private lease: Lease | undefined;
  private expiry: Deadline | undefined;
  private isRenewalDue = false;
  /** Whether the leases have lapsed since the last renewal. */
  private isBehind = false;
  private isBusy = false;

  constructor(
    private readonly run: JobRun,
    private readonly backend: Backend,
  ) {}

  take(request: string): void {
    this.requests.push(request);
    this.workSoon();
  }

  private workSoon(): void {
    if (this.isBusy) return;
    this.isBusy = true;
    this.run.host.ports.scheduler.turn(() => void this.work());
  }

  private async work(): Promise<void> {
    const { run, backend, requests } = this;
    run.host.readControl();
    // Else what a sync claims after an outage would count as lapsed until the next renewal.
    if (this.isRenewalDue || this.isBehind) await this.renew(this.lease as Lease);
    let size = 0;
    const full = requests.findIndex((request) => (size += request.length) > LARGEST_BATCH);
    const calls = requests.slice(0, full < 0 ? requests.length : full + 1).map((request): Call => JSON.parse(request));
    for (const call of calls) if (call[0] === 'sync' && !isRead(call)) this.keepRenewing(call[1]);
    const parts = calls.length > 0 ? await applyIsolating(backend, calls) : [];
    requests.splice(0, countOf(parts));
    for (const part of parts) {
      if ('results' in part) this.answer(part.results);
      else run.emit(Report.Message, 'answer', codec.bundle([part.error, part.count]));
    }
    this.isBusy = false;
    if (requests.length > 0 || this.isRenewalDue) this.workSoon();
  }

  /** In halves, if they are more than one string holds. */
  private answer(results: unknown[]): void {
    try {
      this.run.emit(Report.Message, 'answer', JSON.stringify(results));
    } catch (error) {
      if (results.length === 1) this.run.emit(Report.Message, 'answer', codec.bundle([error, 1]));
      else for (const half of [results.splice(0, results.length >> 1), results]) this.answer(half);
    }
  }

  private keepRenewing({ owner, lease }: Lease): void {
    const remind = (): void => {
      this.isRenewalDue = true;
      this.run.host.ports.clock.after(lease / RENEWALS, remind);
      this.workSoon();
    };
    if (!this.lease) {
      const { clock } = this.run.host.ports;
      clock.after(lease / RENEWALS, remind);
      this.expireAt(clock.now() + lease);
    }
    this.lease = { owner, lease };
  }

  private expireAt(time: number): void {
    if (!this.backend.isRemote) return;
    const { clock } = this.run.host.ports;
    this.expiry?.cancel();
    this.expiry = clock.at(time, () => {
      this.isBehind = true;
      this.run.emit(Report.Message, 'news', LAPSED);
      // Again and again, since an answer that was long on its way may yet bring claims.
      this.expireAt(clock.now() + (this.lease as Lease).lease / RENEWALS);
    });
  }

  private async renew(lease: Lease): Promise<void> {
    this.isRenewalDue = false;
    const end = this.run.host.ports.clock.now() + lease.lease;
    try {
      await this.backend.apply([['renew', lease]]);
      this.isBehind = false;
      this.expireAt(end);
    } catch {
      // The engine's next call meets the same trouble, and reports it.
      this.run.emit(Report.Message, 'news', CHANGED);
    }
  }
}

/** Its first message says that the store is open. It ends when it is sent `null`. */
export const storeJob = defineJob(
  import.meta.url,
  'store',
  async ({ location, create }: { location: string; create: boolean }, ctx) => {
    const run = ctx as JobRun;
    let isOpen = false;
    const onChange = (news?: News): void => void (isOpen && run.emit(Report.Message, 'news', news ?? CHANGED));
    const { clock } = run.host.ports;
    const backend = await (isPostgresUrl(location)
      ? openPostgres(new URL(location), create, clock, onChange)
      : openSqlite(location, create, clock, onChange));
    const batcher = new Batcher(run, backend);
    await new Promise<void>((resolve) => {
      run.onMessage = (request) => (request === null ? resolve() : batcher.take(request as string));
      isOpen = true;
      onChange();
    });
    await backend.close();
  },
);
