// How durable actors look to people.

import type { DurableActorInfo, DurableDeadLetter } from '../../durable/index.js';
import { cellOf, labelled, linesOf, summaryOf, timeOf } from './run-views.js';
import { table } from './table.js';

function section(head: string[], rows: string[][]): string[] {
  return rows.length > 0 ? ['', ...table([head, ...rows])] : [];
}

export function actorView(actor: string, key: string, info: DurableActorInfo): string[] {
  const { state, version, timers, waiting, mail } = info;
  return [
    ...labelled({
      Actor: [version === undefined ? actor : `${actor}, version ${version}`],
      Key: [key],
      State: version === undefined ? ['none yet'] : linesOf(state),
      Mail: [`${waiting} waiting${waiting > mail.length ? `, of which ${mail.length} are shown` : ''}`],
    }),
    ...section(
      ['TIMER', 'DUE', 'METHOD', 'ARGUMENTS'],
      timers.map(({ name, at, method, args }) => [name, timeOf(at), method, cellOf(args)]),
    ),
    ...section(
      ['SENT', 'METHOD', 'ARGUMENTS'],
      mail.map(({ at, method, args }) => [timeOf(at), method, cellOf(args)]),
    ),
  ];
}

export function lettersView(letters: readonly DurableDeadLetter[]): string[] {
  if (letters.length === 0) return ['No dead letters.'];
  return table([
    ['ID', 'FAILED', 'ACTOR', 'KEY', 'METHOD', 'ARGUMENTS', 'ERROR'],
    ...letters.map(({ id, at, actor, key, method, args, error }) => [
      String(id),
      timeOf(at),
      actor,
      key,
      method,
      cellOf(args),
      summaryOf(error),
    ]),
  ]);
}
