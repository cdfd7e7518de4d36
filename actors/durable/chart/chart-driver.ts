import { isPromise } from 'node:util/types';
import type { AnyEventObject, AnyMachineSnapshot, AnyStateMachine, StateValue } from 'xstate';
import { ClosedError, NondeterminismError, type TaskNode, warnOnce } from '../../../core/index.js';
import { decode, decodeLeniently, encode, encodeThrown } from '../../encoding/values.js';
import type { Changes, Claim, NewEntry } from '../engine/claim.js';
import type { Driver, Trial } from '../engine/definition.js';
import { KEPT_ADVICE } from '../engine/errors.js';
import { judge, type StepEnd, startAttempt } from '../engine/step.js';
import type { Message, Reply } from '../store/store.js';
import { AT_ONCE, type ChartState, Interpreter, type Invocation, STEP_ENDED, type Stimulus } from './interpreter.js';

/**
 * A run's `snapshot`. Actions are closures and cannot be stored, so until they have run, `redo` holds
 * the state and the stimulus from which they follow.
 */
interface Stored {
  readonly state: string;
  readonly redo?: { readonly state: string | undefined; readonly stimulus: string };
}

/** Something that the chart could take next, and when it came about. */
interface News {
  readonly time: number;
  readonly entry: NewEntry;
  readonly message?: Message;
  take(): Stimulus;
}

/** The state value and the context in a run's snapshot. */
export function readChart(snapshot: string): { value: StateValue; context: unknown } {
  const { value, context } = Object((decodeLeniently((JSON.parse(snapshot) as Stored).state) as ChartState).snapshot);
  return { value, context };
}

/** Whether an active state has a transition for the type, whatever its guards say. */
const takes = ({ _nodes }: AnyMachineSnapshot, type: string): boolean =>
  _nodes.some(({ transitions }) =>
    [...transitions.keys()].some(
      (key) => key === type || (key.endsWith('*') && `${type}.`.startsWith(key.slice(0, -1))),
    ),
  );

function eventOf({ type, payload: text }: Message): AnyEventObject {
  const payload = decode(text);
  const isPlain =
    typeof payload === 'object' && payload !== null && Object.getPrototypeOf(payload) === Object.prototype;
  return { ...(payload !== undefined && { payload }), ...(isPlain && payload), type };
}

function interpret(
  machine: AnyStateMachine,
  run: Trial['run'],
  state: string | undefined,
  time: number,
  onSend: (stimulus: Stimulus) => void,
): Interpreter {
  const stored = decode(state ?? null) as ChartState | undefined;
  const chart = new Interpreter(run.workflow, machine, decode(run.input), stored, time, onSend);
  if (!chart.misfit) return chart;
  throw new NondeterminismError(
    `Run "${run.id}" does not fit the machine of "${run.workflow}": ${chart.misfit}. ${KEPT_ADVICE}`,
  );
}

/** Throws unless a driver could restore the run's snapshot. */
export function mustFitChart(machine: AnyStateMachine, { run }: Trial): void {
  const { state, redo }: Partial<Stored> = JSON.parse(run.snapshot ?? '{}');
  for (const stored of [state, redo?.state]) if (stored) interpret(machine, run, stored, run.startedAt, () => {});
}

/** Takes a claimed run of a statechart to its next long wait, or to its end. Each event is one commit, ahead of its effects. */
export class ChartDriver implements Driver {
  private chart!: Interpreter;
  private state: string | undefined;
  private readonly attempts = new Map<number, TaskNode>();
  private readonly finished = new Map<number, News>();
  /** Set if the chart cannot go on. What led to that is not committed, so that a retry meets it again. */
  private failure: { error: unknown } | undefined;

  constructor(
    private readonly claim: Claim,
    private readonly machine: AnyStateMachine,
  ) {}

  async drive(): Promise<void> {
    const { claim } = this;
    if (claim.inbox.first('retry')) await claim.takeRetry([]);
    await this.restore();
    claim.host.report?.follow(claim.run.id, () => this.describe());
    while (!this.failure && this.chart.snapshot.status === 'active') {
      await claim.refresh();
      const cancel = claim.inbox.first('cancel');
      if (cancel) return this.cancel(cancel);
      const { timeoutError } = claim;
      if (timeoutError) return this.timeOut(timeoutError);
      claim.inbox.takeArrivals();
      claim.host.narration?.tellOnce(this.chart.snapshot, claim.run.id, this.describe());
      const isHeld = !this.launch() && !claim.isLeaving;
      const news = this.nextNews();
      this.noteTimer(news);
      const until = Math.min(this.chart.nextTimer?.at ?? Infinity, claim.deadline);
      if (news) await this.take(news);
      else if (!(await claim.idle(until, isHeld || this.attempts.size > 0))) return;
    }
    await this.stopAttempts('its run has ended.');
    try {
      if (this.failure) throw this.failure.error;
      const value = encode(this.chart.snapshot.output, claim.host.maxValueSize, `The output of run "${claim.run.id}"`);
      return claim.finish({ state: 'completed', value }, []);
    } catch (error) {
      return claim.finish({ state: 'faulted', error }, []);
    }
  }

  private describe(): string {
    const { snapshot, invocations, nextTimer } = this.chart;
    const types = new Set(snapshot._nodes.flatMap(({ transitions }) => [...transitions.keys()]));
    const waits = [
      ...invocations.map(({ name }) => `step "${name}"`),
      ...[...types].filter((type) => !type.startsWith('xstate.')).map((type) => `a message "${type}"`),
      ...(nextTimer ? [`the timer "${nextTimer.event.type}"`] : []),
    ];
    return `is in state ${JSON.stringify(snapshot.value)}${waits.length > 0 ? `, and waits for ${waits.join(' or ')}` : ''}`;
  }

  /** Tells a search of the next timer, and whether it is the news. */
  private noteTimer(news: News | undefined): void {
    const { host, run } = this.claim;
    const timer = host.runtime.probe && this.chart.nextTimer;
    if (!timer || timer.at === AT_ONCE) return;
    const pass = host.runtime.probe?.timeout(`The timer "${timer.event.type}" of "${run.workflow}"`);
    if (news?.entry.kind === 'sleep') pass?.();
  }

  /** Takes transitions, which after a crash may be taken again. */
  private purely<T>(step: () => T): T {
    const { run, host } = this.claim;
    const unwatch = host.runtime.probe?.watches({
      name: `A transition of run "${run.id}" of "${run.workflow}"`,
      advice: 'Guards, assigns and inputs must be pure. Do it in an invoked promise, or put the value in the event.',
      isRunning: () => true,
    });
    try {
      return step();
    } finally {
      unwatch?.();
    }
  }

  private interpret(state: string | undefined): Interpreter {
    const { run, host } = this.claim;
    return interpret(this.machine, run, state, host.now(), (stimulus) => {
      if (this.claim.isReleased) {
        warnOnce(
          `A run of "${run.workflow}" has lost an event "${stimulus.event.type}" that was given to a ref's send after its action or step had ended. Use engine.send, or a delayed raise.`,
        );
      }
      this.chart.post(stimulus);
      this.claim.wake();
    });
  }

  private async restore(): Promise<void> {
    const { snapshot } = this.claim.run;
    const { state, redo }: Partial<Stored> = snapshot === null ? {} : JSON.parse(snapshot);
    this.chart = this.purely(() => this.interpret(state));
    this.state = state;
    if (redo) {
      const before = this.purely(() => this.interpret(redo.state));
      const stimulus = decode(redo.stimulus) as Stimulus | undefined;
      if (stimulus) this.purely(() => before.send(stimulus));
      this.act(before.takeActions());
    }
    if (redo || state === undefined) await this.settle([], undefined, undefined);
  }

  private async take({ entry, message, take }: News): Promise<void> {
    const stimulus = take();
    this.chart.time = this.claim.host.now();
    const before = this.chart.snapshot;
    this.purely(() => this.chart.send(stimulus));
    const isDropped = !!message && this.chart.snapshot === before && !takes(before, message.type);
    if (isDropped && message.kind !== 'ask') {
      this.claim.host.report?.dropped(this.claim.run.id, message.type);
      warnOnce(
        `A run of "${this.claim.run.workflow}" has dropped a message "${message.type}", since no active state takes it. Give a parent state a transition for it, if only an empty one.`,
      );
    }
    const replies = message?.kind === 'ask' ? [this.replyTo(message, isDropped)] : undefined;
    await this.settle([entry], message && { consumed: [message.number], ...(replies && { replies }) }, stimulus);
  }

  /** An ask is answered with where its event has taken the chart. */
  private replyTo({ number: message, type }: Message, isDropped: boolean): Reply {
    const { run, host } = this.claim;
    try {
      if (isDropped) throw new ClosedError(`No active state of run "${run.id}" takes "${type}", so it has no answer.`);
      const { value, context } = Object(this.chart.save().snapshot);
      return { message, threw: false, value: encode({ value, context }, host.maxValueSize, `The answer to "${type}"`) };
    } catch (error) {
      return { message, threw: true, value: encodeThrown(error, host.maxValueSize) };
    }
  }

  /** Commits the state, runs the actions that led to it, and commits that they have run. */
  private async settle(
    entries: NewEntry[],
    changes: Changes | undefined,
    stimulus: Stimulus | undefined,
  ): Promise<void> {
    const { claim, chart } = this;
    const actions = chart.takeActions();
    let stored: Stored;
    try {
      if (this.failure) return;
      if (chart.snapshot.status === 'error') throw chart.snapshot.error;
      const state = encode(chart.save(), claim.host.maxValueSize, `The state of run "${claim.run.id}"`);
      stored =
        actions.length > 0
          ? { state, redo: { state: this.state, stimulus: encode(stimulus, Infinity, 'An event') } }
          : { state };
    } catch (error) {
      this.failure = { error };
      return;
    }
    await claim.commit(
      entries.map((entry) => claim.entry(entry)),
      { snapshot: JSON.stringify(stored), ...changes },
    );
    this.state = stored.state;
    if (actions.length === 0) return;
    this.act(actions);
    await this.settle([], undefined, undefined);
  }

  private act(actions: (() => unknown)[]): void {
    const { runtime } = this.claim.host;
    try {
      if (this.claim.takeoverError) throw this.claim.takeoverError;
      for (const action of actions) {
        const returned = action();
        if (isPromise(returned)) returned.catch((error) => runtime.events.report(error, this.claim.task));
      }
    } catch (error) {
      this.failure = { error };
    }
  }

  /** Makes the running steps those that the chart has invoked. Returns false if one may not begin yet. */
  private launch(): boolean {
    const { claim, attempts, finished } = this;
    const wanted = new Map(this.chart.invocations.map((invocation) => [invocation.key, invocation]));
    for (const key of [...attempts.keys(), ...finished.keys()].filter((key) => !wanted.has(key))) {
      attempts.get(key)?.cancel('the state that invoked it was left.');
      attempts.delete(key);
      finished.delete(key);
    }
    for (const invocation of wanted.values()) {
      if (attempts.has(invocation.key) || finished.has(invocation.key)) continue;
      if (!claim.mayLaunch) return false;
      if (claim.takeoverError)
        this.ended(
          invocation,
          { state: 'faulted', value: encodeThrown(claim.takeoverError, Infinity) },
          claim.host.now(),
        );
      else this.attempt(invocation);
    }
    return true;
  }

  private attempt(invocation: Invocation): void {
    const { claim, attempts } = this;
    const { key, name, work } = invocation;
    const since = claim.host.now();
    const task = startAttempt(claim, work, { name }, 1, `${claim.run.seed}-0-${key}`);
    attempts.set(key, task);
    const taskEnded = (): void => {
      const isCutShort = claim.ctx.cancelRequested && task.state !== 'completed';
      if (attempts.delete(key) && !isCutShort)
        this.ended(invocation, judge(task, undefined, 1, claim.host.maxValueSize), since);
      claim.wake();
    };
    task.watch({ taskEnded });
  }

  private ended({ key, name, path }: Invocation, { state, value }: StepEnd, since: number): void {
    const take = (): Stimulus => ({ to: path, event: { type: STEP_ENDED, state, outcome: decode(value) } });
    this.finished.set(key, {
      time: this.claim.host.now(),
      entry: { kind: 'step', key, name, state, value, since },
      take,
    });
  }

  private nextNews(): News | undefined {
    const { chart, claim } = this;
    const news = [...this.finished.values()];
    const message = claim.inbox.oldest;
    const timer = chart.nextTimer;
    if (message && !claim.isLeaving) {
      const entry = {
        kind: 'receive',
        name: message.type,
        state: 'completed',
        value: message.payload,
        detail: message.number,
      } as const;
      news.push({ time: message.at, entry, message, take: () => ({ to: [], event: eventOf(message) }) });
    }
    if (timer && timer.at <= claim.host.now() && !claim.isLeaving) {
      news.push({
        time: timer.at,
        entry: { kind: timer.at === AT_ONCE ? 'receive' : 'sleep', name: timer.event.type, state: 'completed' },
        take: () => chart.takeTimer(timer),
      });
    }
    return news.sort((a, b) => a.time - b.time)[0];
  }

  private async cancel({ number, payload }: Message): Promise<void> {
    const { claim } = this;
    const error = decodeLeniently(payload);
    await this.stopAttempts(error);
    const entry = claim.entry({ kind: 'cancel', name: '', state: 'completed', value: payload });
    await claim.finish({ state: 'cancelled', error }, [entry], { consumed: [number] });
  }

  private async timeOut(error: Error): Promise<void> {
    const { claim } = this;
    await this.stopAttempts(error);
    const entry = claim.entry({ kind: 'cancel', name: '', state: 'faulted', value: encodeThrown(error, Infinity) });
    await claim.finish({ state: 'faulted', error }, [entry]);
  }

  private async stopAttempts(reason: unknown): Promise<void> {
    const tasks = [...this.attempts.values()];
    for (const task of tasks) task.cancel(reason);
    await Promise.all(tasks.map((task) => task.wait()));
  }
}
