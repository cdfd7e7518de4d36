import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { type Action, type Outcome, STATES_FOR } from '../../run-actions.js';
import { announceChange, type Failure, post } from './api.js';
import { Problem } from './controls.js';
import { count, printable } from './format.js';
import type { Place } from './place.js';

const WORDS = {
  cancel: { verb: 'Cancel', done: 'Asked to cancel' },
  kill: { verb: 'Kill', done: 'Killed' },
  retry: { verb: 'Retry', done: 'Asked to retry' },
};
/** Few enough for a request's body, and for the page to show how far it is. */
const BATCH = 40;

const runsOf = (n: number): string => `${count(n)} ${n === 1 ? 'run' : 'runs'}`;

type Stage =
  | { readonly name: 'idle' | 'busy'; readonly note: string; readonly problems?: readonly string[] }
  | { readonly name: 'asking'; readonly action: Action; readonly ids: readonly string[] };

function reportOf(action: Action, outcomes: readonly Outcome[]): { note: string; problems: string[] } {
  const having = (wanted: Outcome['result']): Outcome[] => outcomes.filter(({ result }) => result === wanted);
  const skipped = having('skipped').length;
  const rest = skipped > 0 ? ` Skipped ${count(skipped)} that had ended or changed state by then.` : '';
  return {
    note: `${WORDS[action].done} ${runsOf(having('changed').length)}.${rest}`,
    problems: having('failed').map(({ id, error }) => `Could not ${action} run "${id}": ${error}`),
  };
}

/** Cancels, kills or retries the runs that match a filter: it counts them, asks, and then changes just those. */
export function Bulk({ filter }: { filter: Place }): VNode {
  const [stage, setStage] = useState<Stage>({ name: 'idle', note: '' });
  const select = async (action: Action): Promise<void> => {
    setStage({ name: 'busy', note: 'Counting…' });
    try {
      const ids = await post<string[]>('runs/select', { action, filter });
      setStage(
        ids.length > 0 ? { name: 'asking', action, ids } : { name: 'idle', note: `No run to ${action} matches.` },
      );
    } catch (failure) {
      setStage({ name: 'idle', note: '', problems: [(failure as Failure).message] });
    }
  };
  const change = async (action: Action, ids: readonly string[]): Promise<void> => {
    const outcomes: Outcome[] = [];
    const stops: string[] = [];
    try {
      while (outcomes.length < ids.length) {
        setStage({
          name: 'busy',
          note: `${count(outcomes.length)} of ${runsOf(ids.length)} done. Stay here to see the outcome.`,
        });
        const batch = ids.slice(outcomes.length, outcomes.length + BATCH);
        outcomes.push(...(await post<Outcome[]>('runs/change', { action, ids: batch, state: filter.state })));
      }
    } catch (failure) {
      stops.push(`Stopped with up to ${runsOf(ids.length - outcomes.length)} left. ${(failure as Failure).message}`);
    }
    const { note, problems } = reportOf(action, outcomes);
    setStage({ name: 'idle', note, problems: [...stops, ...problems] });
    announceChange();
  };
  if (stage.name === 'asking') {
    const { action, ids } = stage;
    // The second click of a double click confirms nothing.
    return (
      <div key="asking" class="actions bulk">
        <button
          type="button"
          class={action === 'retry' ? 'solid' : 'harsh solid'}
          onClick={(event) => event.detail < 2 && change(action, ids)}
        >
          Yes, {action} {runsOf(ids.length)}
        </button>
        <button type="button" ref={(button) => button?.focus()} onClick={() => setStage({ name: 'idle', note: '' })}>
          No
        </button>
        <Problem text={action === 'kill' ? 'They and their children end now. Nothing is undone.' : ''} />
      </div>
    );
  }
  const applies = (action: Action): boolean => STATES_FOR[action].some((state) => state === (filter.state ?? state));
  return (
    <div class="actions bulk">
      {(Object.keys(WORDS) as Action[]).filter(applies).map((action) => (
        <button
          key={action}
          type="button"
          class={action === 'retry' ? '' : 'harsh'}
          disabled={stage.name === 'busy'}
          onClick={() => select(action)}
        >
          {WORDS[action].verb} matching…
        </button>
      ))}
      {stage.note && <span role="status">{stage.note}</span>}
      {stage.problems?.map((text) => (
        <Problem key={text} text={printable(text)} />
      ))}
    </div>
  );
}
