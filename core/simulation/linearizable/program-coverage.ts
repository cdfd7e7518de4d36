import type { Setting } from '../options.js';
import { Coverage } from '../search/coverage.js';
import type { History } from './history.js';
import { type Program, partsOf } from './program.js';
import { describeResult, type Result } from './result.js';

const ADVICE = 'Wrap what stands for I/O in withLatency, or await a yield() there.';

/** What the runs of many programs have tried, and so what they have not. */
export class ProgramCoverage extends Coverage {
  private readonly programs = new Map<string, number>();
  private program = 0;
  private hadOverlap = false;
  private hadWait = false;
  /** The methods of which no call has returned, each with how its last call ended. */
  private readonly unproven: Map<string, Result | undefined>;

  constructor(setting: Setting, isExhaustive: boolean, methods: readonly string[]) {
    super(setting, isExhaustive);
    this.unproven = new Map(methods.map((method) => [method, undefined]));
  }

  saw(program: Program, { entries, hasOverlap, hasWait }: History): void {
    const key = JSON.stringify(partsOf(program).map((lane) => lane.map(({ key }) => key)));
    this.program = this.programs.get(key) ?? this.programs.size;
    this.programs.set(key, this.program);
    this.hadOverlap ||= hasOverlap;
    this.hadWait ||= hasWait;
    for (const { invocation, result } of entries) {
      const { method } = invocation;
      if (result.kind === 'returned') this.unproven.delete(method);
      else if (this.unproven.has(method)) this.unproven.set(method, result);
      if (!result.opaque) continue;
      this.remark(
        `"${method}" gives a ${result.opaque} with no enumerable properties, so any two of them count as equal. ` +
          'Give it a toJSON method, or check a method that returns plain data.',
      );
    }
  }

  /** The same choices in another program are another schedule. */
  override runEnded(choices: readonly number[], sizes: readonly number[], time: number): void {
    super.runEnded([this.program, ...choices], [Infinity, ...sizes], time);
  }

  override blindSpots(): string[] {
    const unproven = [...this.unproven].map(([method, result]) =>
      result
        ? `No call of "${method}" returned. The last one ${describeResult(result)}`.replace(/\.?$/, '.')
        : `"${method}" was never called. Raise "runs".`,
    );
    return [...this.missedRaces(), ...unproven, ...super.blindSpots()];
  }

  private missedRaces(): string[] {
    if (!this.hadOverlap) return [`No two calls ever overlapped, so no race was tried. ${ADVICE}`];
    return this.hadWait ? [] : [`The calls waited only for plain promises, which resume in one order. ${ADVICE}`];
  }
}
