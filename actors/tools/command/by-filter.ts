import { changeRuns, isEmpty, selectRuns } from '../bulk-change.js';
import type { Action, Outcome } from '../run-actions.js';
import type { Call, Command, Option } from './command.js';
import { Exit, Failure, misuse } from './failure.js';
import { FILTER_OPTIONS, readFilter } from './filter.js';
import { runsOf } from './run-views.js';
import { withClient } from './store.js';
import { WAIT_OPTIONS } from './waiting.js';

const OPTIONS: Record<string, Option> = {
  ...FILTER_OPTIONS,
  all: ['', 'Every run that it applies to, with no filter'],
  yes: ['', 'With a filter or --all: do not ask first'],
};
const DONE = { cancel: 'Asked to cancel', kill: 'Killed', retry: 'Asked to retry' };
const BATCH = 100;
const NAMED = 3;

async function confirm(call: Call, action: Action, ids: readonly string[]): Promise<void> {
  const names = ids.slice(0, NAMED).map((id) => `"${id}"`);
  const rest = ids.length > NAMED ? ` and ${ids.length - NAMED} more` : '';
  const warning = action === 'kill' ? ' Their children end too, and nothing is undone.' : '';
  const plan = `This would ${action} ${runsOf(ids.length)}: ${names.join(', ')}${rest}.${warning}`;
  if (!process.stdin.isTTY) throw misuse(`${plan} Add --yes to do it.`);
  if (!(await call.terminal.confirm(plan))) throw new Failure(Exit.failed, 'Nothing was changed.');
}

function changeMany(call: Call, action: Action): Promise<void> {
  const filter = readFilter(call);
  if (isEmpty(filter) && !call.has('all'))
    throw misuse(`Say which runs to ${action}: give an id, a filter such as --workflow or --tag, or --all.`);
  if (!isEmpty(filter) && call.has('all')) throw misuse('Give a filter or --all, not both.');
  const waiting = Object.keys(WAIT_OPTIONS).find((name) => call.has(name));
  if (waiting) throw misuse(`--${waiting} is for one run, and needs its id.`);
  return withClient(call, async (engine) => {
    const ids = await selectRuns(engine, action, filter);
    if (ids.length > 0 && !call.has('yes')) await confirm(call, action, ids);
    const change = { action, state: filter.state, reason: call.text('reason') };
    const outcomes: Outcome[] = [];
    while (outcomes.length < ids.length) {
      const batch = await changeRuns(engine, ids.slice(outcomes.length, outcomes.length + BATCH), change);
      for (const { id, error } of batch)
        if (error !== undefined) call.terminal.tell(`Could not ${action} run "${id}": ${error}`);
      outcomes.push(...batch);
    }
    const count = (wanted: Outcome['result']): number => outcomes.filter(({ result }) => result === wanted).length;
    const skipped = count('skipped') > 0 ? ` Skipped ${count('skipped')} that had ended or changed state by then.` : '';
    call.answer(outcomes, () => [
      ids.length > 0 ? `${DONE[action]} ${runsOf(count('changed'))}.${skipped}` : `No run to ${action} matches.`,
    ]);
    if (count('failed') > 0) throw new Failure(Exit.failed, `Could not ${action} ${runsOf(count('failed'))}.`);
  });
}

/** Lets a command for one run take a filter in place of the id. */
export function orByFilter(action: Action, command: Command): Command {
  return {
    ...command,
    operands: ['[id]'],
    notes: [
      ...(command.notes ?? []),
      'With a filter in place of the id, it counts the runs that match and asks first.',
    ],
    options: { ...command.options, ...OPTIONS },
    run(call) {
      if (call.operands.length === 0) return changeMany(call, action);
      const other = Object.keys(OPTIONS).find((name) => name !== 'yes' && call.has(name));
      if (other) throw misuse(`Give an id or --${other}, not both.`);
      return command.run(call);
    },
  };
}
