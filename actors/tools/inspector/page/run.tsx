import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { RunDetail } from '../server/protocol.js';
import { act, usePoll } from './api.js';
import { Action, Badge, Facts, Loaded, Pager, Panel, Problem, Value } from './controls.js';
import { dateTime, duration, percent, relative } from './format.js';
import { go, linkTo, type Place } from './place.js';
import { Tags } from './tags.js';

const KILL_WARNING = 'The run and its children end now. Nothing is undone.';

function Steps({ run: { steps, slice }, onMove }: { run: RunDetail; onMove: (offset: number) => void }): VNode {
  const start = Math.min(...steps.map(({ startedAt }) => startedAt));
  const length = Math.max(...steps.map(({ endedAt }) => endedAt - start), 1);
  return (
    <section aria-label="Steps">
      <h3>Steps</h3>
      {steps.length === 0 && <p class="muted">None is recorded yet. A step appears once it has ended.</p>}
      {steps.map(({ kind, name, state, value, startedAt, endedAt }, index) => (
        <details key={slice.offset + index} class="step">
          <summary>
            <span title={name}>
              {(kind !== 'step' || !name) && name !== kind && <span class="muted">{kind} </span>}
              {name}
              {state !== 'completed' && <em data-state={state}> {state}</em>}
            </span>
            <span class="rail">
              <span
                data-state={state}
                style={{
                  right: percent(Math.min(1 - (endedAt - start) / length, 0.98)),
                  width: percent((endedAt - startedAt) / length),
                }}
              />
            </span>
            <span class="number muted">{duration(endedAt - startedAt)}</span>
          </summary>
          <pre>{`${state} at ${dateTime(endedAt)}${value === undefined ? '' : `\n${value}`}`}</pre>
        </details>
      ))}
      {slice.total > slice.size && <Pager slice={slice} onMove={onMove} />}
    </section>
  );
}

function Send({ id }: { id: string }): VNode {
  const [{ sent = '', problem = '' }, setOutcome] = useState<{ sent?: string; problem?: string }>({});
  const submit = async (event: SubmitEvent): Promise<void> => {
    event.preventDefault();
    const form = event.currentTarget as HTMLFormElement;
    const field = (name: string): string => String(new FormData(form).get(name)).trim();
    const [type, text] = [field('type'), field('payload')];
    try {
      await act('run/send', { id, type, payload: text ? JSON.parse(text) : undefined });
      form.reset();
      setOutcome({ sent: `Sent "${type}".` });
    } catch (error) {
      const { message } = error as Error;
      setOutcome({ problem: error instanceof SyntaxError ? `The payload is not JSON: ${message}` : message });
    }
  };
  return (
    <form class="send" onSubmit={submit}>
      <h3>Send a message</h3>
      <input name="type" aria-label="Message type" placeholder="Type" required />
      <textarea name="payload" aria-label="Payload" placeholder="Payload as JSON (optional)" rows={2} />
      <div class="actions">
        <button type="submit" class="solid">
          Send
        </button>
        <span class="muted" role="status">
          {sent}
        </span>
        <Problem text={problem} />
      </div>
    </form>
  );
}

export function RunPanel({ id, place }: { id: string; place: Place }): VNode {
  const [offset, setOffset] = useState<number | undefined>(undefined);
  const detail = usePoll<RunDetail>('run', { id, offset });
  return (
    <Panel label="Run" onClose={() => go({ ...place, run: undefined })}>
      <Loaded from={detail}>
        {(run) => {
          const isActive = run.state === 'pending' || run.state === 'running';
          return (
            <>
              <header>
                <h2>{run.id}</h2>
                <Badge state={run.state} />
              </header>
              <Facts
                facts={{
                  Workflow: `${run.workflow}, version ${run.version}`,
                  Started: dateTime(run.createdAt),
                  Took: run.endedAt && duration(run.endedAt - run.createdAt),
                  Due: run.wakeAt && relative(run.wakeAt, run.now),
                  Parent: run.parent && <a href={linkTo({ ...place, run: run.parent })}>{run.parent}</a>,
                  Children: run.steps.some(({ kind }) => kind === 'child') ? (
                    <a href={linkTo({ view: 'runs', parent: run.id })}>List them</a>
                  ) : undefined,
                }}
              />
              <Tags tags={run.tags} place={place} />
              {isActive && (
                <div class="actions">
                  <Action label="Cancel run" path="run/cancel" id={id} isHarsh />
                  <Action label="Kill run" path="run/kill" id={id} isHarsh warning={KILL_WARNING} />
                </div>
              )}
              {run.state === 'faulted' && <Action label="Retry run" path="run/retry" id={id} />}
              <Value title="Error" text={run.error} isError={run.state !== 'cancelled'} />
              {run.chart && (
                <section aria-label="Current state">
                  <h3>Current state</h3>
                  <div class="actions">
                    {run.chart.states.map((path) => (
                      <span key={path} class="chip">
                        {path}
                      </span>
                    ))}
                  </div>
                </section>
              )}
              <Value title="Progress" text={run.progress} />
              <Steps run={run} onMove={setOffset} />
              <Value title="Context" text={run.chart?.context} />
              <Value title="Input" text={run.input} />
              <Value title="Result" text={run.result} />
              {isActive && <Send id={id} />}
            </>
          );
        }}
      </Loaded>
    </Panel>
  );
}
