import type { VNode } from 'preact';
import type { Activity, Span, Track } from '../server/protocol.js';
import { Empty } from './controls.js';
import { clockTime, count, duration, MB, megabytes, percent } from './format.js';
import { Axis } from './plot.js';

function describe({ name, state, count: jobs, busy }: Span): string {
  if (jobs === 1) return `${name && `${name}: `}${state}, ${duration(busy)}`;
  return `${name} and ${count(jobs - 1)} more: ${duration(busy)} in all`;
}

/** A row of brief jobs is paler the more its thread rested between them. */
const shade = ({ busy, from, to }: Span): number => (to > from ? 0.4 + (0.6 * busy) / (to - from) : 1);

function Row({ track, activity: { now, window } }: { track: Track; activity: Activity }): VNode {
  const { thread, isolation, role, memory, spans, recycledAt } = track;
  return (
    <div class="track" data-role={role}>
      <div class="who">
        <span>
          {isolation === 'process' ? 'Process' : 'Thread'} {thread}
        </span>
        <small>{role}</small>
        {memory !== undefined && <span class="memory">{megabytes(memory / MB)}</span>}
      </div>
      <div class="rail">
        {spans.map((span) => {
          const share = (span.to - Math.max(span.from, now - window)) / window;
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
        {recycledAt.map((at) => (
          <i key={at} title={`Recycled at ${clockTime(at)}`} style={{ right: percent((now - at) / window) }} />
        ))}
      </div>
    </div>
  );
}

/** The last minute of each thread and process. */
export function Threads({ activity }: { activity: Activity }): VNode {
  const { tracks, recycled, window } = activity;
  const hasStuck = tracks.some(({ spans }) => spans.at(-1)?.state === 'stuck');
  return (
    <section class="card" aria-label="Threads">
      <header>
        <h2>{tracks.some(({ isolation }) => isolation === 'process') ? 'Threads and processes' : 'Threads'}</h2>
        <div class="legend">
          {['running', 'completed', 'faulted', 'cancelled', ...(hasStuck ? ['stuck'] : [])].map((state) => (
            <span key={state} data-state={state}>
              {state}
            </span>
          ))}
          {recycled > 0 && (
            <span class="recycled">
              recycled <strong>{count(recycled)}</strong> so far
            </span>
          )}
        </div>
      </header>
      {tracks.length === 0 ? (
        <Empty title="No threads">One starts when a job is dispatched.</Empty>
      ) : (
        <div class="tracks">
          {tracks.map((track) => (
            <Row key={track.key} track={track} activity={activity} />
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
