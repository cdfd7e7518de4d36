import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { RunPage, RunRow } from '../server/protocol.js';
import { encode, usePoll } from './api.js';
import { Bulk } from './bulk.js';
import { Badge, Empty, Loaded, walkRows } from './controls.js';
import { dateTime, duration, relative } from './format.js';
import { go, linkTo, type Place } from './place.js';
import { RunPanel } from './run.js';
import { ChosenTags, TagInput, tagFields } from './tags.js';

const STATES = ['pending', 'running', 'completed', 'faulted', 'cancelled'];

const isSet = ({ workflow, state, parent, ...tags }: Place): boolean =>
  !!(workflow || state || parent) || Object.keys(tags).length > 0;

function Filters({ place }: { place: Place }): VNode {
  const open = (event: SubmitEvent): void => {
    event.preventDefault();
    go({ ...place, run: String(new FormData(event.currentTarget as HTMLFormElement).get('id')).trim() });
  };
  return (
    <header>
      <h2>Runs</h2>
      {place.parent && (
        <a class="chip" href={linkTo({ ...place, parent: undefined })} title="Show all runs">
          Children of {place.parent} ×
        </a>
      )}
      <ChosenTags place={place} />
      <div class="filters">
        <select
          aria-label="State"
          value={place.state ?? ''}
          onChange={(event) => go({ ...place, state: event.currentTarget.value || undefined })}
        >
          <option value="">Any state</option>
          {STATES.map((state) => (
            <option key={state}>{state}</option>
          ))}
        </select>
        <Workflow key={place.workflow} place={place} />
        <TagInput place={place} />
        <form onSubmit={open}>
          <input name="id" aria-label="Run id" placeholder="Run id" required />
          <button type="submit">Open</button>
        </form>
      </div>
    </header>
  );
}

function Workflow({ place }: { place: Place }): VNode {
  const [text, setText] = useState(place.workflow ?? '');
  return (
    <input
      aria-label="Workflow"
      placeholder="Workflow"
      list="workflows"
      value={text}
      onInput={(event) => setText(event.currentTarget.value)}
      onChange={(event) => go({ ...place, workflow: event.currentTarget.value.trim() || undefined })}
    />
  );
}

function List({ place, filter }: { place: Place; filter: Place }): VNode {
  /** The last run of each page before this one. */
  const [trail, setTrail] = useState<readonly RunRow[]>([]);
  const after = trail.at(-1);
  const page = usePoll<RunPage>('runs', { ...filter, afterId: after?.id, afterTime: after?.createdAt }, 2_000);
  const isFiltered = !!after || isSet(filter);
  return (
    <Loaded from={page}>
      {({ runs, now, hasMore }) => (
        <>
          <datalist id="workflows">
            {[...new Set(runs.map(({ workflow }) => workflow))].map((name) => (
              <option key={name} value={name} />
            ))}
          </datalist>
          {runs.length > 0 ? (
            <table onKeyDown={walkRows}>
              <thead>
                <tr>
                  <th>Run</th>
                  <th class="wide">Workflow</th>
                  <th class="state">State</th>
                  <th class="wide small number">Started</th>
                  <th class="wide small number">Took</th>
                </tr>
              </thead>
              <tbody>
                {runs.map((run) => (
                  <tr key={run.id} class={run.id === place.run ? 'selected' : ''}>
                    <td>
                      <a class="name" title={run.id} href={linkTo({ ...place, run: run.id })}>
                        {run.id}
                      </a>
                      <div class="narrow muted">
                        {run.workflow} · {relative(run.createdAt, now)}
                      </div>
                    </td>
                    <td class="wide">
                      {run.workflow} <small class="muted">v{run.version}</small>
                    </td>
                    <td>
                      <Badge state={run.state} />
                    </td>
                    <td class="wide number muted" title={dateTime(run.createdAt)}>
                      {relative(run.createdAt, now)}
                    </td>
                    <td class="wide number muted">
                      {run.endedAt !== undefined && duration(run.endedAt - run.createdAt)}
                    </td>
                  </tr>
                ))}
              </tbody>
            </table>
          ) : isFiltered ? (
            <Empty title="No run matches">A workflow's name and a tag must be given in full.</Empty>
          ) : (
            <Empty title="No runs yet">They appear here as they start, the newest first.</Empty>
          )}
          {(hasMore || after) && (
            <footer class="pager">
              <button type="button" disabled={!after} onClick={() => setTrail(trail.slice(0, -1))}>
                Newer
              </button>
              <span>Page {trail.length + 1}</span>
              <button
                type="button"
                disabled={!hasMore}
                onClick={() => page.isStale || setTrail([...trail, ...runs.slice(-1)])}
              >
                Older
              </button>
            </footer>
          )}
        </>
      )}
    </Loaded>
  );
}

export function RunsView(props: { place: Place }): VNode {
  const place: Place = { ...props.place, view: 'runs' };
  const filter = {
    workflow: place.workflow,
    state: place.state,
    parent: place.parent,
    ...Object.fromEntries(tagFields(place)),
  };
  return (
    <div class="split roomy">
      <section class="card">
        <Filters place={place} />
        {isSet(filter) && <Bulk key={`bulk ${encode(filter)}`} filter={filter} />}
        <List key={encode(filter)} place={place} filter={filter} />
      </section>
      {place.run && <RunPanel key={place.run} id={place.run} place={place} />}
    </div>
  );
}
