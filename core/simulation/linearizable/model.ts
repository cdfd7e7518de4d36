import { messageOf, NondeterminismError } from '../../task/errors.js';
import type { Setting } from '../options.js';
import type { Strategy } from '../search/strategies.js';
import { Simulation } from '../simulation.js';
import { Detail } from '../trace/trace.js';
import { History } from './history.js';
import type { Lane } from './program.js';
import { describeResult, isSameResult, type Result } from './result.js';
import type { Spec } from './spec.js';

const MOST_KNOWN = 100_000;

const keyOf = (calls: Lane): string => calls.map(({ key }) => key).join('\n');
const textOf = (calls: Lane): string => calls.map(({ text }) => text).join(', ');

/** Says what calls give one at a time. An object cannot be copied, so each list of calls is made on a new one. */
export class Model {
  private readonly known = new Map<string, Result>();
  private readonly maker: 'create' | 'model';
  private runs = 0;

  constructor(
    private readonly spec: Spec,
    private readonly setting: Setting,
  ) {
    this.maker = spec.model ? 'model' : 'create';
  }

  /** The result of the last call. None of the others may block. */
  async resultOf(calls: Lane): Promise<Result> {
    const key = keyOf(calls);
    if (!this.known.has(key)) await this.replay(calls);
    return this.known.get(key) as Result;
  }

  /** Makes the calls in a calm run, and throws if a result differs from the one that it had before. */
  async replay(calls: Lane): Promise<void> {
    const history = new History(this.spec, this.maker, { before: calls, lanes: [], after: [] });
    // Each run has other random numbers, so that a result which depends on them is found out. It never takes a fault.
    const seed = this.runs++;
    const calm: Strategy = { choose: () => 0, flip: () => 0, seed: () => seed };
    const { failure } = await new Simulation(history.scenario, this.setting, calm, { detail: Detail.Events }).run();
    if (history.misuse) throw history.misuse;
    if (failure && !(failure.kind === 'deadlock' && history.isBlocked)) {
      const made = textOf(calls.slice(0, history.entries.length)) || 'no call';
      throw new Error(`${this.name} failed, with ${made} made: ${messageOf(failure.error)}`, { cause: failure.error });
    }
    if (this.known.size > MOST_KNOWN) this.known.clear();
    for (const [index, { result }] of history.entries.entries()) this.learn(calls.slice(0, index + 1), result);
  }

  private get name(): string {
    return this.maker === 'model' ? 'The model' : 'The model, which is "create" with one call at a time,';
  }

  private learn(calls: Lane, result: Result): void {
    const key = keyOf(calls);
    const earlier = this.known.get(key) ?? result;
    this.known.set(key, result);
    if (isSameResult(earlier, result)) return;
    throw new NondeterminismError(
      `${this.name} does not repeat itself. The last call of ${textOf(calls)} ${describeResult(earlier)} in one run, ` +
        `and ${describeResult(result)} in another. Make all its state inside "${this.maker}", ` +
        'and keep random values and the time out of its results.',
    );
  }
}
