import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Activity, Incident, Span, Timed } from '../server/protocol.js';
import { usePoll } from './api.js';
import { Badge, Empty, Loaded } from './controls.js';
import { clockTime, count, duration, percent, short } from './format.js';
import { Axis, Plot } from './plot.js';

function describe({ name, state, count: jobs, busy }: Span): string {
  if (jobs === 1) return `${name}: ${state}, ${duration(busy)}`;
  return `${name} and ${count(jobs - 1)} more: ${duration(busy)} in all`;
}

/** A row of brief jobs is paler the more its thread rested between them. */
const shade = ({ busy, from, to }: Span): number => (to > from ? 0.4 + (0.6 * busy) / (to - from) : 1);

function Threads({ activity: { tracks, now, window } }: { activity: Activity }): VNode {
  const start = now - window;
  return (
    <section class="card" aria-label="Threads">
      <header>
        <h2>Threads</h2>
        <div class="legend">
          {['running', 'completed', 'faulted', 'cancelled'].map((state) => (
            <span key={state} data-state={state}>
              {state}
            </span>
          ))}
        </div>
      </header>
      {tracks.length === 0 ? (
        <Empty title="No threads">One starts when a job is dispatched.</Empty>
      ) : (
        <div class="tracks">
          {tracks.map(({ thread, role, spans }) => (
            <div key={thread} class="track">
              <span>
                Thread {thread} <small class="muted">{role}</small>
              </span>
              <div class="rail">
                {spans.map((span) => {
                  const share = (span.to - Math.max(span.from, start)) / window;
                  return (
                    <span
                      key={span.from}
                      data-state={span.state}
                      title={describe(span)}
                      style={{ right: percent((now - span.to) / window), width: percent(share), opacity: shade(span) }}
                    >
                      {share > 0.05 && <b>{span.name}</b>}
                    </span>
                  );
                })}
              </div>
            </div>
          ))}
          <div class="track">
            <span />
            <Axis window={window} />
          </div>
        </div>
      )}
    </section>
  );
}

function Incidents({ incidents }: { incidents: readonly Incident[] }): VNode {
  return (
    <section class="card" aria-label="Faults and restarts">
      <header>
        <h2>Faults and restarts</h2>
      </header>
      {incidents.length === 0 && (
        <Empty title="None seen">Faults, retries, restarts and dead letters appear here.</Empty>
      )}
      {incidents.map(({ number, at, kind, name, error }) => (
        <details key={number} class="incident">
          <summary>
            <time class="muted">{clockTime(at)}</time>
            <Badge state={kind} />
            <strong>{name}</strong>
            <span class="muted">{error.split('\n', 1)}</span>
          </summary>
          <pre>{error || 'There was no error.'}</pre>
        </details>
      ))}
    </section>
  );
}

function Latency({ activity }: { activity: Activity }): VNode {
  const kinds: Timed[] = ['jobs', 'asks', 'tasks'];
  const [chosen, choose] = useState<Timed | undefined>(undefined);
  const kind = chosen ?? kinds.find((one) => activity.samples.some(({ latency }) => latency[one])) ?? 'jobs';
  return (
    <Plot
      title="Latency"
      activity={activity}
      format={duration}
      series={[
        { label: 'median', tone: 'running', read: ({ latency }) => latency[kind]?.[0] },
        { label: '95th percentile', tone: 'restarting', read: ({ latency }) => latency[kind]?.[1] },
      ]}
    >
      <select aria-label="Latency of" value={kind} onChange={(event) => choose(event.currentTarget.value as Timed)}>
        {kinds.map((one) => (
          <option key={one}>{one}</option>
        ))}
      </select>
    </Plot>
  );
}

export function ActivityView(): VNode {
  return (
    <Loaded from={usePoll<Activity>('activity', {})}>
      {(activity) => (
        <>
          <div class="plots">
            <Plot
              title="Queue depth"
              activity={activity}
              format={short}
              series={[{ label: 'jobs waiting', tone: 'running', read: ({ queued }) => queued }]}
            />
            <Plot
              title="Throughput"
              activity={activity}
              format={(rate) => `${short(rate)}/s`}
              series={[
                { label: 'faulted', tone: 'faulted', read: ({ faulted }) => faulted },
                { label: 'completed', tone: 'completed', read: ({ completed }) => completed },
              ]}
            />
            <Latency activity={activity} />
          </div>
          <Threads activity={activity} />
          <Incidents incidents={activity.incidents} />
        </>
      )}
    </Loaded>
  );
}
