import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Slice } from '../server/protocol.js';
import { act, type Failure, type Polled } from './api.js';
import { count } from './format.js';

export function Badge({ state }: { state: string }): VNode {
  return (
    <span class="badge" data-state={state}>
      {state}
    </span>
  );
}

export function Empty({ title, children }: { title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p>{children}</p>
    </div>
  );
}

/** Shows an answer, or that there is none yet, or why there is none. The banner tells of an outage. */
export function Loaded<T>({ from, children }: { from: Polled<T>; children: (data: T) => ComponentChildren }): VNode {
  const { data, failure } = from;
  if (failure && (!failure.isOutage || data === undefined)) {
    return <Empty title={failure.status === 404 ? 'Not found' : 'Could not load this'}>{failure.message}</Empty>;
  }
  if (data !== undefined) return <>{children(data)}</>;
  return (
    <div class="empty loading" role="status">
      Loading…
    </div>
  );
}

export function Pager({ slice, onMove }: { slice: Slice; onMove: (offset: number) => void }): VNode {
  const { offset, size, total } = slice;
  const last = Math.floor((total - 1) / size) * size;
  const move = (label: string, sign: string, to: number): VNode => (
    <button type="button" aria-label={label} title={label} disabled={to === offset} onClick={() => onMove(to)}>
      {sign}
    </button>
  );
  return (
    <div class="pager">
      {move('First page', '«', 0)}
      {move('Previous page', '‹', Math.max(offset - size, 0))}
      <span>
        {count(offset + 1)}–{count(Math.min(offset + size, total))} of {count(total)}
      </span>
      {move('Next page', '›', Math.min(offset + size, last))}
      {move('Last page', '»', last)}
    </div>
  );
}

/** Moves through a list of unknown length. `trail` has the last item of each page before this one. */
export function TrailPager<T>(props: {
  trail: readonly T[];
  last: T | undefined;
  onMove: (trail: T[]) => void;
}): VNode | null {
  const { trail, last, onMove } = props;
  if (trail.length === 0 && last === undefined) return null;
  return (
    <footer class="pager">
      <button type="button" disabled={trail.length === 0} onClick={() => onMove(trail.slice(0, -1))}>
        Previous
      </button>
      <span>Page {trail.length + 1}</span>
      <button
        type="button"
        disabled={last === undefined}
        onClick={() => last === trail.at(-1) || onMove([...trail, last as T])}
      >
        Next
      </button>
    </footer>
  );
}

/** A button that asks once more before it acts, and then says what went wrong, if anything did. */
export function Action(props: {
  label: string;
  path: string;
  id: string | number;
  isHarsh?: boolean;
  warning?: string;
}): VNode {
  const { label, path, id, isHarsh, warning } = props;
  const [stage, setStage] = useState<'idle' | 'asking' | 'acting'>('idle');
  const [problem, setProblem] = useState('');
  const press = async (): Promise<void> => {
    setProblem('');
    if (stage === 'idle') setStage('asking');
    if (stage !== 'asking') return;
    setStage('acting');
    await act(path, { id }).catch((failure: Failure) => setProblem(failure.message));
    setStage('idle');
  };
  // It stays one button, so that it keeps the focus. The second click of a double click confirms nothing.
  return (
    <div class="actions">
      <button
        type="button"
        class={`${isHarsh ? 'harsh' : ''} ${stage === 'idle' ? '' : 'solid'}`}
        onClick={(event) => event.detail < 2 && press()}
      >
        {stage === 'idle' ? label : `Yes, ${label.toLowerCase()}`}
      </button>
      {stage === 'asking' && (
        <button type="button" onClick={() => setStage('idle')}>
          No
        </button>
      )}
      <Problem text={stage === 'asking' ? (warning ?? '') : problem} />
    </div>
  );
}

export function Problem({ text }: { text: string }): VNode | null {
  return text ? (
    <p class="problem" role="alert">
      {text}
    </p>
  ) : null;
}

/** The details of what is selected. It takes the focus, and gives it back on Escape. */
export function Panel(props: { label: string; onClose: () => void; children: ComponentChildren }): VNode {
  const panel = useRef<HTMLElement>(null);
  useLayoutEffect(() => {
    const opener = document.activeElement;
    panel.current?.focus({ preventScroll: true });
    return () => {
      if (opener instanceof HTMLElement) opener.focus({ preventScroll: true });
    };
  }, []);
  return (
    <aside
      class="card panel"
      aria-label={props.label}
      tabIndex={-1}
      ref={panel}
      onKeyDown={(event) => event.key === 'Escape' && props.onClose()}
    >
      <button type="button" class="close" aria-label="Close" onClick={props.onClose}>
        ×
      </button>
      {props.children}
    </aside>
  );
}

/** Names with their values. One that has no value is left out. */
export function Facts({ facts }: { facts: Record<string, ComponentChildren> }): VNode {
  return (
    <dl class="facts">
      {Object.entries(facts)
        .filter(([, value]) => value !== undefined)
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

export function Value(props: { title: string; text: string | undefined; isError?: boolean }): VNode | null {
  return props.text === undefined ? null : (
    <section>
      <h3>{props.title}</h3>
      <pre class={props.isError ? 'error' : ''}>{props.text}</pre>
    </section>
  );
}

/** Lets the up and down arrows move between the links of a table's rows, and right and left open and shut a row. */
export function walkRows(event: KeyboardEvent): void {
  const row = (event.target as Element).closest('tr');
  const links = [...(row?.parentElement?.querySelectorAll<HTMLElement>('a.name') ?? [])];
  const index = links.findIndex((link) => row?.contains(link));
  if (index < 0 || !event.key.startsWith('Arrow') || event.altKey || event.metaKey) return;
  event.preventDefault();
  if (event.key === 'ArrowDown') links[index + 1]?.focus();
  else if (event.key === 'ArrowUp') links[index - 1]?.focus();
  else row?.querySelector<HTMLElement>(`[aria-expanded="${event.key === 'ArrowLeft'}"]`)?.click();
}
