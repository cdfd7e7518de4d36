import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ActorDetail, CallRow, Reply } from '../server/protocol.js';
import { announceChange, post, usePoll } from './api.js';
import { Facts, Loaded, Panel, Problem, Value } from './controls.js';
import { count, dateTime, printable, relative } from './format.js';
import { go } from './place.js';

type Address = Readonly<Record<'actor' | 'key', string>>;

function Calls(props: {
  title: string;
  calls: readonly (CallRow & { name?: string })[];
  total: number;
  now: number;
}): VNode | null {
  const { title, calls, total, now } = props;
  if (total === 0) return null;
  return (
    <section aria-label={title}>
      <h3>{title}</h3>
      {calls.map(({ name, method, args, at }, index) => (
        <details key={name ?? index} class="step call">
          <summary>
            <span>{printable(name === undefined ? method : `${name}: ${method}`)}</span>
            <span class="number muted" title={dateTime(at)}>
              {relative(at, now)}
            </span>
          </summary>
          <pre>{args}</pre>
        </details>
      ))}
      {total > calls.length && <p class="muted">And {count(total - calls.length)} more.</p>}
    </section>
  );
}

function Send({ to }: { to: Address }): VNode {
  const [outcome, setOutcome] = useState<Reply & { status?: string; problem?: string; isBusy?: boolean }>({});
  const submit = async (event: SubmitEvent): Promise<void> => {
    event.preventDefault();
    const form = event.currentTarget as HTMLFormElement;
    const field = (name: string): string => String(new FormData(form, event.submitter).get(name)).trim();
    const [how, method, text] = [field('how'), field('name'), field('args')];
    setOutcome({ status: 'Waiting…', isBusy: true });
    try {
      const reply = await post<Reply | null>(`actor/${how}`, { ...to, method, args: text ? JSON.parse(text) : [] });
      announceChange();
      form.reset();
      setOutcome(reply ?? { status: `Sent "${method}".` });
    } catch (error) {
      const { message } = error as Error;
      setOutcome({ problem: error instanceof SyntaxError ? `The arguments are not JSON: ${message}` : message });
    }
  };
  return (
    <form class="send" onSubmit={submit}>
      <h3>Send a message</h3>
      <input name="name" aria-label="Method" placeholder="Method" required />
      <textarea name="args" aria-label="Arguments" placeholder="Arguments as a JSON array (optional)" rows={2} />
      <div class="actions">
        <button type="submit" name="how" value="ask" class="solid" disabled={outcome.isBusy}>
          Ask
        </button>
        <button type="submit" name="how" value="tell" disabled={outcome.isBusy}>
          Tell
        </button>
        <span class="muted" role="status">
          {outcome.status}
        </span>
        <Problem text={outcome.problem ?? ''} />
      </div>
      <Value title="Answer" text={outcome.answer} />
      <Value title="Error" text={outcome.error} isError />
    </form>
  );
}

export function ActorPanel({ to }: { to: Address }): VNode {
  return (
    <Panel label="Actor" onClose={() => go({ view: 'actors', actor: to.actor })}>
      <Loaded from={usePoll<ActorDetail>('actor', to)}>
        {({ state, version, timers, timerCount, mail, waiting, now }) => (
          <>
            <header>
              <h2>{printable(to.key)}</h2>
            </header>
            <Facts facts={{ Actor: printable(to.actor), Version: version, Mail: `${count(waiting)} waiting` }} />
            {state === undefined && <p class="muted">It has no stored state.</p>}
            <Value title="State" text={state} />
            <Calls title="Timers" calls={timers} total={timerCount} now={now} />
            <Calls title="Mail" calls={mail} total={waiting} now={now} />
            <Send to={to} />
          </>
        )}
      </Loaded>
    </Panel>
  );
}
