// Judges a soak by the nodes' journals, by what the users were told, and by how each run has ended.

import { isDeepStrictEqual } from 'node:util';
import { KINDS } from './workflows.js';

const show = JSON.stringify;
const distinct = (lines, field) => [...new Set(lines.map((line) => line[field]))];

function groupBy(lines, field) {
  const groups = new Map();
  for (const line of lines) groups.set(line[field], [...(groups.get(line[field]) ?? []), line]);
  return groups;
}

/**
 * A node can be frozen between its check that it holds a run and the step's first line. It then begins the step
 * when it wakes, under the same key, though another node has since recorded it. No lease can prevent that.
 */
const wasFrozenOver = (record, { pid, at }, freezes, lease) =>
  freezes.some(
    (freeze) =>
      freeze.pid === pid && pid !== record.pid && freeze.from < record.at && at > freeze.to && at < freeze.to + lease,
  );

function auditSteps({ lines, freezes, lease }, problems, counts) {
  const executions = lines.filter(({ event }) => event === 'ran');
  for (const [key, own] of groupBy(executions, 'key'))
    if (distinct(own, 'step').length > 1) problems.push(`The key ${key} was given to ${distinct(own, 'step')}.`);
  const steps = groupBy(
    lines.filter(({ step }) => step),
    'step',
  );
  for (const [step, own] of steps) {
    const [ran, heard] = ['ran', 'heard'].map((name) => own.filter(({ event }) => event === name));
    const [record] = heard;
    if (distinct(ran, 'key').length > 1 || !ran[0]?.key) problems.push(`${step} had the keys ${distinct(ran, 'key')}.`);
    if (distinct(heard, 'token').length > 1) problems.push(`${step} was given more than one result.`);
    if (record && !ran.some(({ token }) => token === record.token)) problems.push(`${step} got another's result.`);
    counts.steps++;
    for (const execution of ran.filter(({ attempt }, n) => ran.findIndex((other) => other.attempt === attempt) < n)) {
      if (!record || execution.at < record.at) counts['repeats of steps that were in flight']++;
      else if (wasFrozenOver(record, execution, freezes, lease)) counts['late starts by a node that was frozen']++;
      else problems.push(`${step} ran after it was recorded: ${show(execution)}, ${show(record)}`);
    }
  }
  return steps;
}

function auditMessages(id, received, { sent, acknowledged }, problems) {
  if (!Array.isArray(received)) return;
  const kept = received.filter((message) => acknowledged.includes(message));
  const isSound = new Set(received).size === received.length && received.every((message) => sent.includes(message));
  if (!isSound || !isDeepStrictEqual(kept, acknowledged))
    problems.push(`${id} received ${show(received)}, where ${show(acknowledged)} were acknowledged.`);
}

/** Each step that has completed is undone, the last first, and each undo is recorded once. */
function auditUndos({ id, history }, steps, problems) {
  const completed = (kind) => history.filter((entry) => entry.kind === kind && entry.state === 'completed');
  const done = completed('step').map(({ value }) => `${value.step} undo`);
  const undos = done.map((step) => steps.get(step) ?? []).reverse();
  const isInOrder = undos.every((own, n) => own.length > 0 && (n === 0 || own[0].at > undos[n - 1][0].at));
  if (!isInOrder || completed('undo').length !== done.length) problems.push(`${id} was not undone: ${show(history)}`);
}

/** `ends` has the info and the history of every run in the store. Gives the `problems`, and some `counts`. */
export function audit(evidence) {
  const { lines, started, ends } = evidence;
  const problems = [];
  const counts = {
    runs: ends.length,
    steps: 0,
    'repeats of steps that were in flight': 0,
    'late starts by a node that was frozen': 0,
    'acknowledged messages': [...started.values()].reduce((sum, run) => sum + run.acknowledged.length, 0),
    'reports of a failed store': lines.filter(({ code }) => code === 'ERR_STORE').length,
  };
  const steps = auditSteps(evidence, problems, counts);
  for (const { event, code, message } of lines)
    if (event === 'fault' && code !== 'ERR_STORE') problems.push(`A node reported ${code}: ${message}`);

  const ids = new Set(ends.map(({ id }) => id));
  for (const id of started.keys()) if (!ids.has(id)) problems.push(`${id} was acknowledged, and does not exist.`);
  for (const end of ends) {
    const { id, workflow, state, result, error } = end;
    const kind = KINDS[workflow];
    const isRight =
      state === (kind.state ?? 'completed') &&
      (!kind.result || isDeepStrictEqual(result, kind.result(id))) &&
      (!kind.error || error?.message === kind.error);
    if (!isRight) problems.push(`${id} is ${state}, with ${error?.message ?? show(result)}`);
    if (kind.listens) auditMessages(id, result, started.get(id), problems);
    if (workflow === 'undoing' || workflow === 'cancelled') auditUndos(end, steps, problems);
  }

  const ticks = ends.filter(({ workflow }) => workflow === 'tick').map(({ id }) => Date.parse(id.split('@')[1]));
  if (Math.max(...ticks) - Math.min(...ticks) !== 1_000 * (ticks.length - 1)) problems.push('A tick is missing.');
  return { problems, counts };
}
