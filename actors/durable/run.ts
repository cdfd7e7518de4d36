import type { StateValue } from 'xstate';
import { cancellationFor, type TaskState } from '../../core/index.js';
import { decodeLeniently, encodeThrown } from '../encoding/values.js';
import { readChart } from './chart/chart-driver.js';
import type { EngineCore } from './engine/engine-core.js';
import { RunConflictError } from './engine/errors.js';
import { unknownRun } from './engine/results.js';
import { readPages } from './store/pages.js';
import { type Entry, isActive, NOTE_KINDS, type NoteKind, type RunRecord, type RunSummary } from './store/store.js';

/** A run in a list. Times are milliseconds since 1970. */
export interface RunListing {
  readonly id: string;
  readonly workflow: string;
  readonly version: number;
  readonly state: TaskState;
  /** The id of the run that started it as a child. */
  readonly parent: string | undefined;
  readonly createdAt: number;
  readonly endedAt: number | undefined;
  /** When a run that no engine holds is next due. */
  readonly wakeAt: number | undefined;
}

/** All that is known of a run, but for its history. */
export interface RunInfo<O = unknown> extends RunListing {
  readonly input: unknown;
  readonly result: O | undefined;
  /** Its fault or cancellation; or, while it is `running`, why its code cannot go on with it. */
  readonly error: unknown;
  readonly tags: Readonly<Record<string, string>>;
  /** The latest value of `wf.progress`. */
  readonly progress: unknown;
  /** Where a statechart is. */
  readonly chart: { readonly value: StateValue; readonly context: unknown } | undefined;
}

/** One thing that happened in a run. */
export interface HistoryEntry {
  readonly kind: Exclude<Entry['kind'], NoteKind>;
  /** The name of the step or child, or the type of the message. */
  readonly name: string;
  readonly state: Entry['state'];
  /** The result, the payload or the error; for a child that has started, its id. */
  readonly value: unknown;
  readonly startedAt: number;
  readonly endedAt: number;
}

/** A handle on a run. It holds nothing, and works on any engine of the store. */
export interface Run<O = unknown> {
  readonly id: string;
  /** Waits for the end. Rejects with the fault, the cancellation, or `ERR_NONDETERMINISM` for a run that is kept. */
  result(): Promise<O>;
  status(): Promise<TaskState>;
  info(): Promise<RunInfo<O>>;
  /** The values of `wf.progress`, from the first and as they come. It ends with the run, however that does. */
  progress<P = unknown>(): AsyncIterableIterator<P>;
  /** Since it last continued as new. */
  history(): Promise<HistoryEntry[]>;
  /** Records a request to cancel. Resolves with false if the run had already ended. */
  cancel(reason?: unknown): Promise<boolean>;
  /**
   * Ends the run and its unfinished descendants now, as cancelled, with no code and no undo. It needs no engine that has
   * the workflow. Resolves with false if the run had already ended.
   */
  kill(reason?: unknown): Promise<boolean>;
  /** Resumes a faulted run from its failed step, or from the first step that was undone. */
  retry(): Promise<void>;
}

const isNote = (kind: Entry['kind']): kind is NoteKind => NOTE_KINDS.includes(kind as NoteKind);

export function listingOf({
  id,
  workflow,
  version,
  state,
  parent,
  createdAt,
  endedAt,
  wakeAt,
}: RunSummary): RunListing {
  return {
    id,
    workflow,
    version,
    state,
    parent: parent ?? undefined,
    createdAt,
    endedAt: endedAt ?? undefined,
    wakeAt: wakeAt ?? undefined,
  };
}

export class RunHandle<O> implements Run<O> {
  readonly #core: EngineCore;

  constructor(
    core: EngineCore,
    readonly id: string,
  ) {
    this.#core = core;
  }

  async result(): Promise<O> {
    this.#core.mustBeOpen();
    const endWait = this.#core.runtime.probe?.waitsFor(`the result of run "${this.id}"`);
    try {
      return (await this.#core.results.of(this.id)) as O;
    } finally {
      endWait?.();
    }
  }

  async status(): Promise<TaskState> {
    return (await this.record()).state;
  }

  async info(): Promise<RunInfo<O>> {
    const [record, { tags, progress }] = await Promise.all([this.record(), this.#core.call('details', this.id)]);
    const { state, input, outcome, problem, snapshot } = record;
    return {
      ...listingOf(record),
      input: decodeLeniently(input),
      result: state === 'completed' ? (decodeLeniently(outcome) as O) : undefined,
      error: state === 'completed' ? undefined : decodeLeniently(problem ?? outcome),
      tags: { ...tags },
      progress: decodeLeniently(progress),
      chart: snapshot === null ? undefined : readChart(snapshot),
    };
  }

  progress<P>(): AsyncIterableIterator<P> {
    this.#core.mustBeOpen();
    return this.#core.followers.follow(this.id) as AsyncIterableIterator<P>;
  }

  async history(): Promise<HistoryEntry[]> {
    const entries = await readPages<Entry>((last) =>
      this.#core.call('history', { id: this.id, from: last ? last.seq + 1 : 0 }),
    );
    if (entries.length === 0) await this.record();
    return entries.flatMap(({ kind, name, state, value, since, at }) =>
      isNote(kind) ? [] : { kind, name, state, value: decodeLeniently(value), startedAt: since, endedAt: at },
    );
  }

  async cancel(reason?: unknown): Promise<boolean> {
    const payload = encodeThrown(cancellationFor(reason), this.#core.maxValueSize);
    return isActive(await this.#core.post({ to: this.id, kind: 'cancel', type: '', payload }));
  }

  async kill(reason?: unknown): Promise<boolean> {
    const outcome = encodeThrown(cancellationFor(reason ?? 'its run was killed.'), this.#core.maxValueSize);
    return isActive(await this.#core.kill(this.id, outcome));
  }

  async retry(): Promise<void> {
    const state = await this.#core.post({ to: this.id, kind: 'retry', type: '', payload: null });
    if (state !== 'faulted')
      throw new RunConflictError(`Run "${this.id}" is ${state}. Only a faulted run can be retried.`);
  }

  private async record(): Promise<RunRecord> {
    const [record] = await this.#core.call('get', [this.id]);
    if (!record) throw unknownRun(this.id);
    return record;
  }
}
