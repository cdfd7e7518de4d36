import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Activity, Incident, Timed } from '../server/protocol.js';
import { usePoll } from './api.js';
import { Badge, Empty, Loaded } from './controls.js';
import { clockTime, duration, MB, megabytes, short } from './format.js';
import { Plot } from './plot.js';
import { Threads } from './threads.js';

function Incidents({ incidents }: { incidents: readonly Incident[] }): VNode {
  return (
    <section class="card" aria-label="Faults and restarts">
      <header>
        <h2>Faults and restarts</h2>
      </header>
      {incidents.length === 0 && (
        <Empty title="None seen">Faults, retries, restarts, crashes and dead letters appear here.</Empty>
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

function Memory({ activity }: { activity: Activity }): VNode | null {
  const { tracks, samples } = activity;
  if (!tracks.some(({ isolation }) => isolation === 'process') && !samples.some(({ memory }) => memory)) return null;
  return (
    <Plot
      title="Memory of processes"
      activity={activity}
      format={megabytes}
      series={[
        { label: 'all', tone: 'running', read: ({ memory }) => memory && memory.total / MB },
        { label: 'largest', tone: 'restarting', read: ({ memory }) => memory && memory.largest / MB },
      ]}
    />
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
            <Memory activity={activity} />
          </div>
          <Threads activity={activity} />
          <Incidents incidents={activity.incidents} />
        </>
      )}
    </Loaded>
  );
}
