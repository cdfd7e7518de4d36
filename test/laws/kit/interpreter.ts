import { getEventListeners } from 'node:events';
import { type Attempt, History, Life } from './history.ts';
import { perform } from './jobs.js';
import { createJournal, nextTick, read } from './journal.js';

/** Retries multiply a program's tasks. Beyond this many it starts no more, which keeps the journal from filling. */
const MOST_TASKS = 50;
/** On real threads, a job that hangs would cost a second each time. */
const REAL_GRACE = 5;
const ignore = () => {};

/**
 * Runs a program at the root of an idle dispatcher, and resolves with its history once all of it has ended. Jobs in
 * processes need a `file` to write to.
 */
export function interpret(program, dispatcher, real: boolean, file?: string): Promise<History> {
  return new Interpreter(program, dispatcher, real, createJournal(file)).run();
}

class Interpreter {
  private readonly history: History;
  private readonly unit: number;
  private readonly controller = new AbortController();
  private readonly lives = new Map();
  /** Every task and every body: an abandoned body outlives its task. */
  private readonly unfinished = [];
  /** The task that is being made, which may change state before the call returns it. */
  private making: Life | undefined;
  private latest: number;

  constructor(
    program,
    private readonly dispatcher,
    real: boolean,
    private readonly journal,
  ) {
    this.history = new History(program, real);
    this.unit = real ? 1 : program.unit;
    this.latest = dispatcher.now();
  }

  async run() {
    const { dispatcher, history } = this;
    const unfinishedTasks = () => dispatcher.stats().pending + dispatcher.stats().running;
    const others = unfinishedTasks();
    const removers = this.listenToDispatcher();
    await this.follow(history.program.steps, undefined);
    for (const ending of this.unfinished) await ending;
    // The dispatcher gives a fault one turn to be observed before it reports it.
    await dispatcher.yield();
    await dispatcher.sleep(1);
    // A thread that was told to end has a deadline for that, and may still write to the journal.
    await dispatcher.runtime.pool.departures.settled();
    for (const remove of removers) remove();
    this.readJournal();
    history.leftovers = {
      tasks: unfinishedTasks() - others,
      queued: dispatcher.stats().queued,
      signalListeners: getEventListeners(this.controller.signal, 'abort').length,
      // The public API shows neither of these.
      deadlines: dispatcher.runtime.clock.foreground,
      children: history.lives.filter(({ task }) => task.owner.children().includes(task)).length,
    };
    return history;
  }

  private moment(details = {}) {
    const time = this.dispatcher.now();
    const floor = this.history.real ? this.latest : time;
    this.latest = time;
    return { tick: nextTick(this.journal), time, floor, ...details };
  }

  private listenToDispatcher() {
    const { dispatcher, history, lives } = this;
    return [
      dispatcher.on('state', (task, state) => {
        const life = lives.get(task) ?? this.making;
        if (!life) return;
        const moment = this.moment({ state });
        life.states.push(moment);
        if (state === 'running' || !life.started || life.op === 'sleep' || life.op === 'yield') return;
        Object.assign(life.currentAttempt, { closed: moment, error: task.getSnapshot().error });
      }),
      dispatcher.on('retry', (task, { error }) => {
        Object.assign(lives.get(task).currentAttempt, { closed: this.moment(), error, retried: true });
      }),
      dispatcher.on('abandoned', (task) => (lives.get(task).currentAttempt.abandoned = this.moment())),
      dispatcher.on('unhandledFault', (error, task) => history.reports.push({ error, task })),
      dispatcher.on('threadExit', (_, error) => error && history.crashes++),
    ];
  }

  /** Takes the steps of a body or, with no `attempt`, of the root. */
  private async follow(steps, attempt: Attempt | undefined) {
    let previous: Life | undefined;
    for (const step of steps) {
      if (attempt?.abandoned) return;
      if (step.op === 'progress') attempt?.ctx.progress({ attempt: attempt.ctx.attempt, count: attempt.sent++ });
      // A wait that no cancellation reaches.
      else if (step.op === 'stall') await this.dispatcher.sleep(step.ms * this.unit);
      else if (step.op === 'cancel' || step.op === 'kill' || step.op === 'abort') this.request(step);
      else if (this.history.lives.length < MOST_TASKS && (previous || step.op !== 'continue')) {
        const life = this.start(step, attempt, previous);
        previous = life;
        if (step.join) await life.task.then(ignore, step.join === 'catch' || !attempt ? ignore : undefined);
      }
    }
  }

  private request({ op, target }) {
    const open = this.history.lives.filter(({ task }) => !task.isDone).reverse();
    const hit = target === undefined ? open.find(({ step }) => step.options) : open[target % open.length];
    const chosen = open.filter((life) => (op === 'abort' ? life.options.signal : life === hit));
    const requests = chosen.map((life) => ({ life, kill: op === 'kill', state: life.state, before: this.moment() }));
    if (op === 'abort') this.controller.abort();
    else chosen[0]?.task[op]();
    this.history.requests.push(...requests.map((request) => ({ ...request, after: this.moment() })));
  }

  private start(step, parent: Attempt | undefined, previous: Life | undefined) {
    const { history, journal, unit } = this;
    const index = history.lives.length;
    const life = new Life(index, step, this.optionsOf(step, parent), parent);
    const scope = parent?.ctx ?? this.dispatcher;
    const options = { ...life.options, name: life.name };
    const body = (ctx) => {
      const running = this.runBody(step.body, life.attempt(ctx.attempt), ctx);
      this.unfinished.push(running.catch(ignore));
      return running;
    };
    const calls = {
      sleep: () => scope.sleep(life.options.ms),
      yield: () => scope.yield(),
      run: () => scope.run(body, options),
      job: () => scope.dispatch(perform, { journal, index, step, unit, real: history.real }, options),
      continue: () => previous.task.continueWith((_, ctx) => body(ctx), options),
    };
    if (step.op === 'continue') life.antecedent = previous;
    history.lives.push(life);
    parent?.children.push(life);
    life.called = this.moment();
    this.making = life;
    life.task = calls[step.op]();
    this.making = undefined;
    life.made = this.moment();
    this.lives.set(life.task, life);
    this.listenTo(life);
    return life;
  }

  private optionsOf(step, parent: Attempt | undefined) {
    const scaled = (time) => (time === undefined ? undefined : time * this.unit);
    if (!step.options) return { ms: scaled(step.ms) };
    const { timeout, grace, signal, lane, retry } = step.options;
    return {
      ...step.options,
      timeout: scaled(timeout),
      grace: scaled(grace) ?? (this.history.real && step.onStop === 'hang' ? REAL_GRACE : undefined),
      signal: signal && this.controller.signal,
      ...(lane && { lane: `${lane}${parent ? parent.life.ancestors.length + 1 : 0}` }),
      ...(retry && { retry: { ...retry, backoff: scaled(retry.backoff) } }),
    };
  }

  private listenTo(life: Life) {
    const { task } = life;
    const first = (state) => life.heard.push(this.moment({ state, listener: 'first' }));
    // The stack trace of a listener's error holds the other listeners, and the history holds that error.
    if (!life.step.rudeListener) this.history.listeners.push(new WeakRef(first));
    task.on('state', first);
    if (life.step.rudeListener) {
      const rude = () => {
        this.history.listenerErrors.push(new Error(`listener of ${life.name}`));
        throw this.history.listenerErrors.at(-1);
      };
      task.on('state', rude);
      task.on('progress', rude);
    }
    // Ahead of the last listener, which must run first all the same.
    this.unfinished.push(task.wait().then(() => (life.resumed = this.moment())));
    task.on('state', (state) => life.heard.push(this.moment({ state, listener: 'last' })));
    task.on('progress', ({ attempt, count }) => life.attempt(attempt).progress.push(this.moment({ count })));
    if (task.cancelRequested) life.asked = life.ended;
    task.subscribe(({ context }) => context.cancelRequested && (life.asked ??= life.ended ?? this.moment()));
  }

  private async runBody({ steps, ending, onError, cleanup }, attempt: Attempt, ctx) {
    Object.assign(attempt, { ctx, runs: attempt.runs + 1, began: this.moment() });
    ctx.signal.addEventListener('abort', () => (attempt.stopped = this.moment()));
    const fault = () => new Error(`fault of ${attempt.life.name}`);
    try {
      await this.follow(steps, attempt);
      if (ending === 'throw') attempt.thrown = fault();
    } catch (error) {
      attempt.thrown = { rethrow: error, throw: fault(), return: undefined }[onError];
    }
    if (cleanup) await this.follow(cleanup, attempt).catch(ignore);
    attempt.left = this.moment();
    attempt.ending = 'returned';
    if (!attempt.thrown) return attempt.life.name;
    attempt.ending = attempt.thrown.name === 'AbortError' ? 'unwound' : 'threw';
    throw attempt.thrown;
  }

  private readJournal() {
    for (const { tick, task, attempt: number, deed } of read(this.journal)) {
      const attempt = this.history.lives[task].attempt(number);
      attempt.deeds.push({ tick, deed });
      if (deed === 'began') Object.assign(attempt, { runs: attempt.runs + 1, began: { tick } });
      else if (deed === 'sent') attempt.sent++;
      else if (deed !== 'carriedOn' && deed !== 'sawRequest') Object.assign(attempt, { left: { tick }, ending: deed });
    }
  }
}
