import type { VNode } from 'preact';
import type { Backlog, Backlogs } from '../server/protocol.js';
import { usePoll } from './api.js';
import { Empty, Loaded } from './controls.js';
import { count, duration, printable } from './format.js';
import { linkTo } from './place.js';

function Limit({ backlog, now }: { backlog: Backlog; now: number }): VNode {
  const { workflow, concurrency, rate, waiting, running, keys } = backlog;
  const limit = [
    concurrency && `${count(concurrency)} at a time`,
    rate && `${count(rate.count)} per ${duration(rate.per)}`,
  ];
  const rest = (field: 'waiting' | 'running'): number => keys.reduce((left, key) => left - key[field], backlog[field]);
  return (
    <section class="card limit" aria-label={workflow}>
      <header>
        <h2>
          {printable(workflow)} <small class="muted">{limit.filter(Boolean).join(', ')}</small>
        </h2>
        <span>
          <a href={linkTo({ view: 'runs', workflow, state: 'pending' })}>{count(waiting)} waiting</a>,{' '}
          <a href={linkTo({ view: 'runs', workflow, state: 'running' })}>{count(running)} running</a>
        </span>
      </header>
      {keys.length > 0 && (
        <table>
          <thead>
            <tr>
              <th>Key</th>
              <th class="small number">Waiting</th>
              <th class="small number">Running</th>
              <th class="wide since number">Next has waited</th>
            </tr>
          </thead>
          <tbody>
            {keys.map(({ key, waiting, running, since }) => (
              <tr key={key}>
                <td title={printable(key)}>{key ? printable(key) : <em class="muted">No key</em>}</td>
                <td class={waiting > 0 ? 'number notable' : 'number'}>{count(waiting)}</td>
                <td class="number">{count(running)}</td>
                <td class="wide number muted">{since !== undefined && duration(now - since)}</td>
              </tr>
            ))}
            {rest('waiting') + rest('running') > 0 && (
              <tr class="muted">
                <td>
                  <em>Other keys</em>
                </td>
                <td class="number">{count(rest('waiting'))}</td>
                <td class="number">{count(rest('running'))}</td>
                <td class="wide" />
              </tr>
            )}
          </tbody>
        </table>
      )}
    </section>
  );
}

export function LimitsView(): VNode {
  return (
    <Loaded from={usePoll<Backlogs>('backlogs', {}, 2_000)}>
      {({ backlogs, now }) =>
        backlogs.length > 0 ? (
          backlogs.map((backlog) => <Limit key={backlog.workflow} backlog={backlog} now={now} />)
        ) : (
          <div class="card">
            <Empty title="No limits">
              A workflow that is defined with a <code>limit</code> appears here, with the runs that wait under it.
            </Empty>
          </div>
        )
      }
    </Loaded>
  );
}
