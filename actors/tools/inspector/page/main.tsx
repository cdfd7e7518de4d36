import { render, type VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { Overview } from '../server/protocol.js';
import { ActivityView } from './activity.js';
import { addressOf, usePoll } from './api.js';
import { Empty, Loaded } from './controls.js';
import { count } from './format.js';
import { LimitsView } from './limits.js';
import { linkTo, usePlace } from './place.js';
import { RunsView } from './runs.js';
import { TasksView } from './tasks.js';

const VIEWS = { tasks: 'Tasks', activity: 'Activity', runs: 'Runs', limits: 'Limits' };

function Stats({ stats }: Pick<Overview, 'stats'>): VNode {
  const figures = {
    Running: count(stats.running),
    Pending: count(stats.pending),
    'Busy threads': `${stats.busyThreads} of ${stats.threads}`,
    Completed: count(stats.completed),
    Faulted: count(stats.faulted),
    Cancelled: count(stats.cancelled),
  };
  return (
    <dl class="card stats">
      {Object.entries(figures).map(([name, figure]) => (
        <div key={name} class={name === 'Faulted' && stats.faulted > 0 ? 'alarming' : ''}>
          <dt>{name}</dt>
          <dd>{figure}</dd>
        </div>
      ))}
    </dl>
  );
}

function StuckWarning({ stuck }: { stuck: number }): VNode {
  return (
    <p class="banner" role="status">
      <strong>{stuck === 1 ? '1 thread is' : `${count(stuck)} threads are`} stuck.</strong> A thread in native code
      cannot be stopped, and keeps the program from exiting. Use <code>isolation: 'process'</code> for such work.{' '}
      <a href={linkTo({ view: 'activity' })}>See which</a>
    </p>
  );
}

function App(): VNode {
  const place = usePlace();
  const overview = usePoll<Overview>('overview', {});
  const { data, failure } = overview;
  // Chosen once, so that the page does not move under its reader when work comes or goes.
  const home = useRef<string | undefined>(undefined);
  if (data) home.current ??= data.hasEngine && !data.hasTasks ? 'runs' : 'tasks';
  const view = place.view && Object.hasOwn(VIEWS, place.view) ? place.view : home.current;
  const needsEngine = view === 'runs' || view === 'limits';
  return (
    <>
      <header class="bar">
        <h1>
          <img src={addressOf('icon.svg')} alt="" width="24" height="24" />
          <span>Callboard</span>
        </h1>
        <nav aria-label="Views">
          {Object.entries(VIEWS).map(([name, label]) => (
            <a key={name} href={linkTo({ view: name })} aria-current={name === view ? 'page' : undefined}>
              {label}
            </a>
          ))}
        </nav>
        {data && <span class="process">Process {data.pid}</span>}
        <span class="badge" data-state={failure ? 'faulted' : data ? 'completed' : 'pending'}>
          {failure ? 'Offline' : data ? 'Live' : 'Connecting'}
        </span>
      </header>
      {failure && (
        <p class="banner" role="alert">
          <strong>Connection lost.</strong> {failure.message} {data && 'This is what was last seen.'} The page keeps
          trying.
        </p>
      )}
      {!failure && data && data.stats.stuckThreads > 0 && <StuckWarning stuck={data.stats.stuckThreads} />}
      <main class={failure ? 'frozen' : ''}>
        <Loaded from={overview}>
          {({ stats, hasEngine }) => (
            <>
              {!needsEngine && <Stats stats={stats} />}
              {view === 'tasks' && <TasksView place={place} />}
              {view === 'activity' && <ActivityView />}
              {view === 'runs' && hasEngine && <RunsView place={place} />}
              {view === 'limits' && hasEngine && <LimitsView />}
              {needsEngine && !hasEngine && (
                <div class="card">
                  <Empty title="No workflow engine">
                    To see runs here, pass one: <code>{'openInspector(dispatcher, { engine })'}</code>
                  </Empty>
                </div>
              )}
            </>
          )}
        </Loaded>
      </main>
    </>
  );
}

render(<App />, document.getElementById('app') as HTMLElement);
