import type { Dispatcher, DispatcherOptions } from '../../../core/index.js';
import { misuse } from './failure.js';
import type { Terminal } from './terminal.js';

/** An option: the word for its value in the help, or `''` for a switch; and what it does. */
export type Option = readonly [value: string, meaning: string];

/** One thing that `callboard` does. Its help and its parsing both come from this. */
export interface Command {
  /** The words that choose it. */
  readonly name: string;
  /** Each `<required>` or `[optional]`. */
  readonly operands: readonly string[];
  readonly summary: string;
  readonly notes?: readonly string[];
  readonly options: Readonly<Record<string, Option>>;
  dispatcherOptions?(options: Options): Promise<DispatcherOptions>;
  run(call: Call): Promise<void>;
}

const UNITS: Record<string, number> = { ms: 1, s: 1_000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** The values that the user gave each option, in order. */
export type Values = Readonly<Record<string, readonly (string | undefined)[]>>;

/** Reads and checks the options of a command line. Where one value is wanted, the last counts. */
export class Options {
  constructor(private readonly values: Values) {}

  has(option: string): boolean {
    return this.values[option] !== undefined;
  }

  text(option: string): string | undefined {
    return this.values[option]?.at(-1);
  }

  texts(option: string): string[] {
    return this.values[option]?.filter((text) => text !== undefined) ?? [];
  }

  count(option: string, least = 1, most = Number.MAX_SAFE_INTEGER): number | undefined {
    const text = this.text(option);
    if (text === undefined) return undefined;
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    const range = most < Number.MAX_SAFE_INTEGER ? `from ${least} to ${most}` : `from ${least} up`;
    throw misuse(`--${option} must be a whole number ${range}, but is "${text}".`);
  }

  number(option: string): number | undefined {
    const text = this.text(option);
    if (text === undefined) return undefined;
    if (/^-?\d+(\.\d+)?$/.test(text)) return Number(text);
    throw misuse(`--${option} must be a number, such as 10 or -1, but is "${text}".`);
  }

  /** In milliseconds. The unit is required: "30", meant as days, must not prune all but the last moment. */
  time(option: string): number | undefined {
    const text = this.text(option);
    if (text === undefined) return undefined;
    const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)$/.exec(text) ?? [];
    if (amount) return Math.round(Number(amount) * (UNITS[unit] as number));
    throw misuse(`--${option} must be a time with a unit, such as 500ms, 30s, 5m, 12h or 7d, but is "${text}".`);
  }

  megabytes(option: string): number | undefined {
    const text = this.text(option);
    if (text === undefined) return undefined;
    const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)([MG])B$/i.exec(text) ?? [];
    if (Number(amount) > 0) return Number(amount) * (unit.toUpperCase() === 'G' ? 1_024 : 1);
    throw misuse(`--${option} must be a size above 0 with a unit, such as 512MB or 2GB, but is "${text}".`);
  }
}

/** One use of a command: what the user gave, and where to answer. */
export class Call extends Options {
  constructor(
    readonly operands: readonly string[],
    values: Values,
    readonly terminal: Terminal,
    readonly dispatcher: Dispatcher,
  ) {
    super(values);
  }

  /** Prints the value with `--json`, and else the lines. */
  answer(value: unknown, lines: () => readonly string[]): void {
    if (this.has('json')) this.terminal.printJson(value);
    else this.terminal.print(lines());
  }
}
