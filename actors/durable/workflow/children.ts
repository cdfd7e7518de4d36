import { encode, encodeThrown } from '../../encoding/values.js';
import type { Claim } from '../engine/claim.js';
import { RunConflictError } from '../engine/errors.js';
import type { NewRun, Post } from '../store/store.js';
import type { Execution } from './execution.js';
import type { Script } from './history.js';
import type { News, Operation, Purpose } from './operation.js';

type Child = Extract<Purpose, { kind: 'child' }>;

/** What there is to record of a run's children, and what must share that commit. */
interface Survey {
  readonly news: News[];
  readonly creates: NewRun[];
  readonly sends: Post[];
}

const storedId = (id: string): string => encode(id, Infinity, 'An id');

function conflict(id: string | undefined, { name }: Operation): News['entry'] {
  const error = new RunConflictError(`The id "${id}" is taken. Give the child "${name}" another, or none.`);
  return { state: 'faulted', value: encodeThrown(error, Infinity) };
}

/** Starts and cancels the runs that a body has asked for as children, and notices their ends. */
export class Children {
  /** Those that have been asked to cancel. */
  private readonly recalled = new Set<Operation>();

  constructor(
    private readonly claim: Claim,
    private readonly execution: Execution,
  ) {}

  survey(script: Script): Survey {
    const survey: Survey = { news: [], creates: [], sends: [] };
    // Mail names a child by its id, so no two that are pending may share one.
    const ids = new Set<string | undefined>();
    for (const operation of this.execution.pending.values()) {
      const { purpose } = operation;
      if (purpose.kind !== 'child') continue;
      if (operation.isStarted) {
        ids.add(purpose.id);
        this.follow(operation, purpose, survey);
      } else {
        const entry = this.start(operation, this.runOf(operation, purpose, script), ids, survey);
        // Ahead of every wait, so that a child's run and the record of it share a commit.
        survey.news.push({ time: -Infinity, operation, entry });
      }
    }
    return survey;
  }

  private runOf({ key }: Operation, { definition, input, id: wanted }: Child, { retries, spentIds }: Script): NewRun {
    const seed = this.execution.digest('child', key, retries).slice(0, 32);
    const id = wanted !== undefined && spentIds.has(storedId(wanted)) ? `${wanted}~${retries}` : (wanted ?? seed);
    const { id: parent, trace } = this.claim.run;
    return { id, workflow: definition.name, version: definition.version, input, seed, parent, trace };
  }

  private start(operation: Operation, run: NewRun, ids: Set<string | undefined>, { creates }: Survey): News['entry'] {
    if (operation.cancellation) return { state: 'cancelled', value: encodeThrown(operation.cancellation, Infinity) };
    if (ids.has(run.id)) return conflict(run.id, operation);
    ids.add(run.id);
    creates.push(run);
    return { state: 'started', value: storedId(run.id) };
  }

  private follow(operation: Operation, { id }: Child, { news, sends }: Survey): void {
    const { host, inbox } = this.claim;
    const message = inbox.find(({ kind, type }) => kind !== 'message' && type === id);
    if (message) {
      const { kind, payload, at } = message;
      const entry = kind === 'conflict' ? conflict(id, operation) : { state: kind as 'completed', value: payload };
      news.push({ time: at, operation, message, entry });
    } else if (operation.cancellation && !this.recalled.has(operation)) {
      this.recalled.add(operation);
      const payload = encodeThrown(operation.cancellation, host.maxValueSize);
      sends.push({ to: id as string, kind: 'cancel', type: '', payload });
    }
  }
}
