// How runs look, to people and to scripts.

import { type InspectOptions, inspect } from 'node:util';
import type { HistoryEntry, RunInfo, RunListing } from '../../durable/index.js';
import { table } from './table.js';

const LONGEST_CELL = 60;
export const IN_FULL = { depth: 20, maxStringLength: null, maxArrayLength: null };
const TIMES = ['createdAt', 'endedAt', 'wakeAt', 'startedAt'];

export const runsOf = (count: number): string => `${count} ${count === 1 ? 'run' : 'runs'}`;

/** A run or an entry of its history, with dates for its times. */
export function dated(record: RunListing | HistoryEntry): object {
  const date = (key: string, value: unknown): unknown =>
    TIMES.includes(key) && typeof value === 'number' ? new Date(value) : value;
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, date(key, value)]));
}

/** Any value in full, for people. */
export function linesOf(value: unknown): string[] {
  return inspect(value, { ...IN_FULL, breakLength: 100 }).split('\n');
}

/** Any value on one line. */
export function summaryOf(value: unknown, options?: InspectOptions): string {
  if (value instanceof Error) return `${value.name}: ${value.message}`;
  return inspect(value, { ...options, breakLength: Infinity, compact: true }).replace(/\n\s*/g, ' ');
}

/** A tag's name or value, or a key. It is quoted unless it is plain, so that its ends are clear. */
export function wordOf(text: string): string {
  return /^[\p{L}\p{N}_.:/@-]+$/u.test(text) ? text : JSON.stringify(text);
}

function cellOf(value: unknown): string {
  const text = value === undefined ? '' : summaryOf(value);
  return text.length > LONGEST_CELL ? `${text.slice(0, LONGEST_CELL - 1).toWellFormed()}…` : text;
}

function timeOf(time: number | undefined): string {
  if (time === undefined) return '';
  // A sleep can end later than any date.
  return new Date(time).toJSON()?.replace(/\.\d+Z/, 'Z') ?? 'never';
}

export function spanOf(ms: number): string {
  const units = [
    ['d', 86_400_000],
    ['h', 3_600_000],
    ['m', 60_000],
    ['s', 1_000],
  ] as const;
  const unit = units.find(([, size]) => ms >= size);
  return unit ? `${(ms / unit[1]).toFixed(1)}${unit[0]}` : `${Math.round(ms)}ms`;
}

export function listView(runs: readonly RunListing[]): string[] {
  return table([
    ['ID', 'WORKFLOW', 'VERSION', 'STATE', 'CREATED', 'TOOK'],
    ...runs.map(({ id, workflow, version, state, createdAt, endedAt }) => {
      const took = endedAt === undefined ? '' : spanOf(endedAt - createdAt);
      return [id, workflow, String(version), state, timeOf(createdAt), took];
    }),
  ]);
}

export function runView(run: RunInfo, history: readonly HistoryEntry[]): string[] {
  const optional = (value: unknown): string[] => (value === undefined ? [] : linesOf(value));
  const fields = {
    Run: [run.id],
    Workflow: [`${run.workflow}, version ${run.version}`],
    State: [run.state],
    Parent: [run.parent ?? ''],
    Created: [timeOf(run.createdAt)],
    Due: [timeOf(run.wakeAt)],
    Ended: [timeOf(run.endedAt)],
    Tags: Object.entries(run.tags).map((pair) => pair.map(wordOf).join('=')),
    Input: optional(run.input),
    Progress: optional(run.progress),
    Chart: optional(run.chart?.value),
    Context: optional(run.chart?.context),
    Result: optional(run.result),
    Error: optional(run.error),
  };
  const head = Object.entries(fields).flatMap(([label, lines]) =>
    lines[0] ? lines.map((line, index) => (index === 0 ? label : '').padEnd(10) + line) : [],
  );
  if (history.length === 0) return head;
  const entries = history.map(({ startedAt, endedAt, kind, name, state, value }) => [
    timeOf(startedAt),
    spanOf(endedAt - startedAt),
    kind,
    name,
    state,
    cellOf(value),
  ]);
  return [...head, '', ...table([['STARTED', 'TOOK', 'KIND', 'NAME', 'STATE', 'VALUE'], ...entries])];
}
