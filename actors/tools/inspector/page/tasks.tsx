import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Found, TaskDetail, TaskRow, TreeLine } from '../server/protocol.js';
import { usePoll } from './api.js';
import { Action, Badge, Empty, Facts, Loaded, Pager, Panel, Value, walkRows } from './controls.js';
import { count } from './format.js';
import { go, linkTo, type Place } from './place.js';

/** How many of the reader's choices are remembered. They travel in a URL. */
const MOST_CHOICES = 200;
const DEEPEST_INDENT = 12;

type Choices = readonly (readonly [id: number, value: number])[];

function useChoices(): [string, (id: number, value: number) => void] {
  const [choices, setChoices] = useState<Choices>([]);
  const choose = (id: number, value: number): void =>
    setChoices((last) => [...last.filter(([other]) => other !== id), [id, value] as const].slice(-MOST_CHOICES));
  return [choices.map((pair) => pair.join(':')).join(), choose];
}

const indent = (depth: number): Record<string, number> => ({ '--depth': Math.min(depth, DEEPEST_INDENT) });

function Row(props: {
  task: TaskRow;
  depth: number;
  isOpen: boolean;
  isSelected: boolean;
  onToggle: () => void;
}): VNode {
  const { task, isOpen } = props;
  return (
    <tr class={props.isSelected ? 'selected' : ''}>
      <td>
        <div class="branch" style={indent(props.depth)}>
          {task.children > 0 ? (
            <button
              type="button"
              class="twisty"
              aria-expanded={isOpen}
              aria-label={`Children of ${task.name}`}
              onClick={props.onToggle}
            />
          ) : (
            <span class="twisty" />
          )}
          <a class="name" data-kind={task.kind} title={task.name} href={linkTo({ view: 'tasks', task: task.id })}>
            {task.name || 'unnamed'}
          </a>
          <small class="muted">#{task.id}</small>
          {task.children > 0 && <span class="tally">{count(task.children)}</span>}
        </div>
        {!!(task.restarts || task.mailbox) && (
          <div class="branch narrow muted" style={indent(props.depth)}>
            <span class="twisty" />
            restarts {count(task.restarts ?? 0)}
            {task.mailbox !== undefined && ` · mailbox ${count(task.mailbox)}`}
          </div>
        )}
      </td>
      <td class="wide muted">{task.kind}</td>
      <td>
        <Badge state={task.phase ?? task.state} />
      </td>
      <td class={`wide number ${task.restarts ? 'notable' : 'muted'}`}>
        {task.restarts !== undefined && count(task.restarts)}
      </td>
      <td class={`wide number ${task.mailbox ? '' : 'muted'}`}>{task.mailbox !== undefined && count(task.mailbox)}</td>
    </tr>
  );
}

function TaskPanel({ id }: { id: string }): VNode {
  const detail = usePoll<TaskDetail>('task', { id });
  return (
    <Panel label="Task" onClose={() => go({ view: 'tasks' })}>
      <Loaded from={detail}>
        {(task) => (
          <>
            <header>
              <h2>{task.name}</h2>
              <Badge state={task.phase ?? task.state} />
            </header>
            <Facts
              facts={{
                Id: `#${task.id}`,
                Kind: task.kind,
                Owner: task.owners.join(' › ') || 'the dispatcher',
                [task.isolation === 'process' ? 'Process' : 'Thread']: task.thread,
                Attempt: task.attempt,
                Restarts: task.restarts,
                Mailbox: task.mailbox && count(task.mailbox),
                Children: count(task.children),
              }}
            />
            {task.outcome === undefined && task.phase !== 'cancelling' && (
              <Action label="Cancel task" path="task/cancel" id={task.id} isHarsh />
            )}
            <Value
              title={task.state === 'completed' ? 'Result' : 'Error'}
              text={task.outcome}
              isError={task.state === 'faulted'}
            />
          </>
        )}
      </Loaded>
    </Panel>
  );
}

export function TasksView({ place }: { place: Place }): VNode {
  const [opened, setOpened] = useChoices();
  const [offsets, setOffset] = useChoices();
  const [search, setSearch] = useState({ text: '', round: 0 });
  const found = usePoll<Found>('search', search.text ? search : undefined, Infinity);
  const matches = search.text ? found.data : undefined;
  const tree = usePoll<TreeLine[]>('tree', matches ? { ids: matches.ids.join() } : { opened, offsets });
  const submit = (event: SubmitEvent): void => {
    event.preventDefault();
    const text = String(new FormData(event.currentTarget as HTMLFormElement).get('text')).trim();
    setSearch({ text, round: search.round + 1 });
  };
  const line = (line: TreeLine): VNode =>
    'task' in line ? (
      <Row
        key={line.task.id}
        {...line}
        isSelected={String(line.task.id) === place.task}
        onToggle={() => setOpened(line.task.id, Number(!line.isOpen))}
      />
    ) : (
      <tr key={`pager ${line.parent}`} class="paging">
        <td colSpan={2}>
          <div class="branch" style={indent(line.depth)}>
            <Pager slice={line} onMove={(offset) => setOffset(line.parent, offset)} />
          </div>
        </td>
      </tr>
    );
  return (
    <div class="split">
      <section class="card">
        <header>
          <h2>Task tree</h2>
          {matches && (
            <span class="muted" role="status">
              {count(matches.total)} found{matches.total > matches.ids.length && `, ${matches.ids.length} shown`}
            </span>
          )}
          <form onSubmit={submit}>
            <input
              type="search"
              name="text"
              aria-label="Find a task"
              placeholder="Find by name or #id"
              onInput={(event) => event.currentTarget.value || setSearch({ ...search, text: '' })}
            />
            <button type="submit">Find</button>
          </form>
        </header>
        <Loaded from={tree}>
          {(lines) =>
            lines.length > 0 ? (
              <table onKeyDown={walkRows}>
                <thead>
                  <tr>
                    <th>Name</th>
                    <th class="wide small">Kind</th>
                    <th class="state">State</th>
                    <th class="wide small number">Restarts</th>
                    <th class="wide small number">Mailbox</th>
                  </tr>
                </thead>
                <tbody>{lines.map(line)}</tbody>
              </table>
            ) : matches ? (
              <Empty title="No task matches">Only tasks that have not ended are searched.</Empty>
            ) : (
              <Empty title="Nothing is running">Supervisors, actors and tasks appear here as they start.</Empty>
            )
          }
        </Loaded>
      </section>
      {place.task && <TaskPanel key={place.task} id={place.task} />}
    </div>
  );
}
