import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Activity, Sample } from '../server/protocol.js';
import { clockTime, duration } from './format.js';

export interface Series {
  readonly label: string;
  readonly tone: 'running' | 'completed' | 'faulted' | 'restarting';
  readonly read: (sample: Sample) => number | undefined;
}

interface Props {
  title: string;
  activity: Activity;
  series: readonly Series[];
  format: (value: number) => string;
  children?: ComponentChildren;
}

/** A round number that is no less than `value`, and whose half is round too. */
function ceiling(value: number): number {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 2, 4, 6, 8].find((step) => step * unit >= value) ?? 10);
}

export function Axis({ window }: { window: number }): VNode {
  return (
    <div class="axis">
      <span>{duration(window)} ago</span>
      <span>{duration(window / 2)} ago</span>
      <span>now</span>
    </div>
  );
}

/** Lines over the last minute. The legend has the latest values, or those under the pointer. */
export function Plot({ title, activity: { samples, now, window }, series, format, children }: Props): VNode {
  const [pointer, setPointer] = useState<number | undefined>(undefined);
  const top = ceiling(Math.max(0, ...series.flatMap(({ read }) => samples.map((sample) => read(sample) ?? 0))) || 2);
  const end = samples.at(-1)?.at ?? now;
  const x = ({ at }: Sample): number => 100 - ((end - at) / window) * 100;
  const pointed = pointer === undefined ? undefined : samples.find((sample) => x(sample) >= pointer - 1);
  const shown = pointed ?? samples.at(-1);
  const path = ({ read }: Series): string => {
    let wasDrawn = false;
    const moves = samples.map((sample) => {
      const [value, joins] = [read(sample), wasDrawn];
      wasDrawn = value !== undefined;
      // A line of no length draws a lone value as a dot.
      return value === undefined ? '' : `${joins ? 'L' : 'M'}${x(sample)} ${100 - (value / top) * 100}h0`;
    });
    return moves.join('');
  };
  const point = (event: PointerEvent): void => {
    const { left, width } = (event.currentTarget as Element).getBoundingClientRect();
    setPointer(((event.clientX - left) / width) * 100);
  };
  return (
    <section class="card plot" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {children}
      </header>
      <div class="legend">
        {series.map(({ label, tone, read }) => {
          const value = shown && read(shown);
          return (
            <span key={label} data-state={tone}>
              {label} <strong>{value === undefined ? '–' : format(value)}</strong>
            </span>
          );
        })}
        {pointed && <time>{clockTime(pointed.at)}</time>}
      </div>
      <div class="canvas">
        <div class="scale">
          <span>{format(top)}</span>
          <span>{format(top / 2)}</span>
          <span>0</span>
        </div>
        <svg
          viewBox="0 0 100 100"
          preserveAspectRatio="none"
          role="img"
          aria-label={`${title} over the last ${duration(window)}`}
          onPointerMove={point}
          onPointerLeave={() => setPointer(undefined)}
        >
          <path class="grid" d={`M0 0H100M0 50H100M0 100H100${pointed ? `M${x(pointed)} 0V100` : ''}`} />
          {series.map((one) => (
            <path key={one.label} data-state={one.tone} d={path(one)} />
          ))}
        </svg>
        <Axis window={window} />
      </div>
    </section>
  );
}
