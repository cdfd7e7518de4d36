import { Flag, JobTask, type ScopeNode, type TaskNode } from '../../../../core/index.js';
import { Cell } from '../../../actor/cell.js';
import { Member } from '../../../supervision/member.js';
import { SupervisedJob } from '../../../supervision/supervised-job.js';
import { SupervisorTask } from '../../../supervision/supervisor.js';
import { Refusal } from './guard.js';
import type { Found, TaskDetail, TaskRow, TreeLine } from './protocol.js';
import { clip, textOf } from './text.js';

const PAGE = 50;
/** Beyond this many lines, a branch opens only when asked; and beyond the second, not at all. */
const UNASKED_LINES = 150;
const MOST_LINES = 1_000;
const MOST_KNOWN = 10_000;
const MOST_PINNED = 4;
const MOST_OWNERS = 8;
/** A search gives the event loop back after this many tasks. */
const SEARCH_SLICE = 5_000;

/** What the reader has done to the tree, by task id. */
export interface TreeView {
  readonly opened: ReadonlyMap<number, boolean>;
  readonly offsets: ReadonlyMap<number, number>;
}

function kindOf(task: TaskNode): TaskRow['kind'] {
  if (task instanceof SupervisorTask) return 'supervisor';
  if (task instanceof Cell) return 'actor';
  return task instanceof JobTask || task instanceof SupervisedJob ? 'job' : 'task';
}

function phaseOf(task: TaskNode): TaskRow['phase'] {
  if (task.state !== 'running') return undefined;
  if (task.cancelRequested) return 'cancelling';
  if (!(task instanceof Member)) return undefined;
  if (task.isLeaving) return 'stopping';
  if (task.life === 'up') return undefined;
  return task.life === 'starting' && task.lives === 1 ? 'starting' : 'restarting';
}

/** Reads the tree of tasks a page at a time, so that a look costs what it shows. */
export class Tree {
  /** The tasks that were last shown, since the core has no index by id. */
  private readonly known = new Map<number, WeakRef<TaskNode>>();
  /** The tasks last looked at closely are held, so that their outcome can still be shown. */
  private pinned: TaskNode[] = [];

  constructor(
    private readonly root: ScopeNode,
    /** The inspector's task, a child of the root that is not shown. */
    private readonly own: TaskNode,
  ) {}

  lines({ opened, offsets }: TreeView): TreeLine[] {
    const lines: TreeLine[] = [];
    const list = (scope: ScopeNode, parent: number, depth: number): void => {
      const hides = scope === this.root;
      const total = scope.childCount - Number(hides);
      const offset = Math.max(Math.min(offsets.get(parent) ?? 0, Math.floor((total - 1) / PAGE) * PAGE), 0);
      let task = scope.childAt(offset);
      if (hides && task && task.id > this.own.id) task = task.nextSibling;
      for (let shown = 0; task && shown < PAGE; task = task.nextSibling) {
        if (task === this.own) continue;
        shown++;
        const row = this.rowOf(task);
        // What is inside another daemon, such as a timer or an engine, is mostly its own machinery.
        const isTelling = row.kind === 'supervisor' || (depth === 0 && !(task.flags & Flag.Daemon));
        const wanted = opened.get(task.id) ?? (lines.length < UNASKED_LINES && isTelling);
        // Each open level may still add the rest of its page.
        const isOpen = wanted && row.children > 0 && lines.length < MOST_LINES;
        lines.push({ depth, task: row, isOpen });
        if (isOpen) list(task.scope as ScopeNode, task.id, depth + 1);
        if (depth > 0 && lines.length >= 2 * MOST_LINES) break;
      }
      if (total > PAGE) lines.push({ depth, parent, offset, size: PAGE, total });
    };
    list(this.root, 0, 0);
    return lines;
  }

  /** The one walk of the whole tree, made once for each search. */
  async search(text: string): Promise<Found> {
    const wanted = text.toLowerCase();
    const ids: number[] = [];
    const scopes = [this.root];
    let [total, seen] = [0, 0];
    for (const scope of scopes) {
      for (const task of scope.children()) {
        if (++seen % SEARCH_SLICE === 0) await new Promise<void>((resume) => this.root.runtime.scheduler.turn(resume));
        if (task.scope?.childCount) scopes.push(task.scope);
        const matches = task !== this.own && (`#${task.id}` === wanted || task.name.toLowerCase().includes(wanted));
        if (matches && ++total <= PAGE) ids.push(this.rowOf(task).id);
      }
    }
    return { ids, total };
  }

  /** The lines of those tasks that a search found, and that are still there. */
  linesOf(ids: readonly number[]): TreeLine[] {
    return ids.slice(0, PAGE).flatMap((id) => {
      const task = this.known.get(id)?.deref();
      return task ? { depth: 0, task: { ...this.rowOf(task), children: 0 }, isOpen: false } : [];
    });
  }

  detail(id: number): TaskDetail {
    const task = this.find(id);
    this.pinned = [task, ...this.pinned.filter((other) => other !== task)].slice(0, MOST_PINNED);
    const owners: string[] = [];
    for (let owner = task.owner.task; owner && owners.length < MOST_OWNERS; owner = owner.owner.task) {
      owners.unshift(clip(owner.name));
    }
    const worker = task instanceof JobTask && task.state === 'running' ? task.worker : undefined;
    return {
      ...this.rowOf(task),
      owners,
      thread: worker?.thread.id,
      isolation: worker?.isolation,
      attempt: 'attempt' in task ? (task.attempt as number) : undefined,
      // Not `error`: to read that is to answer for the fault.
      outcome: task.isDone ? textOf(task.outcome) : undefined,
    };
  }

  cancel(id: number): void {
    const task = this.find(id);
    if (task.isDone) throw new Refusal(409, `The task is already ${task.state}.`);
    task.cancel('it was cancelled from the inspector.');
  }

  private find(id: number): TaskNode {
    const task = this.known.get(id)?.deref();
    if (!task) throw new Refusal(404, `Task #${id} is no longer in the tree.`);
    return task;
  }

  private rowOf(task: TaskNode): TaskRow {
    const { known } = this;
    const reference = known.get(task.id) ?? new WeakRef(task);
    known.delete(task.id);
    known.set(task.id, reference);
    if (known.size > MOST_KNOWN) known.delete(known.keys().next().value as number);
    return {
      id: task.id,
      name: clip(task.name),
      kind: kindOf(task),
      state: task.state,
      phase: phaseOf(task),
      restarts: task instanceof Member ? Math.max(task.lives - 1, 0) : undefined,
      mailbox: task instanceof Cell ? task.load : undefined,
      children: task.scope?.childCount ?? 0,
    };
  }
}
