import type { Command, Option } from './command.js';
import { table } from './table.js';

/** The options that every command takes. */
export const COMMON_OPTIONS: Record<string, Option> = {
  store: ['store', "A SQLite file's path or a postgres:// URL. Default: CALLBOARD_STORE"],
  json: ['', 'Answer with one line of JSON'],
  help: ['', 'Show this help'],
};

const EXIT_CODES = [
  ['0', 'Done'],
  ['1', 'Any other failure'],
  ['2', 'Wrong usage, or bad JSON'],
  ['3', 'No such run, workflow, module or file'],
  ['4', 'The run that was waited for did not end as asked, or answered with an error'],
  ['5', 'The store or the job server is missing or failed'],
  ['6', "The run's state or id does not allow it"],
  ['7', 'The --timeout passed'],
];

const section = (title: string, rows: string[][]): string[] => [
  '',
  `${title}:`,
  ...table(rows).map((row) => `  ${row}`),
];
const optionRows = (options: Record<string, Option>): string[][] =>
  Object.entries(options).map(([name, [value, meaning]]) => [`--${name}${value && ` <${value}>`}`, meaning]);

export const usageOf = ({ name, operands }: Command): string => [name, ...operands].join(' ');

export function commandHelp(command: Command): string[] {
  return [
    `Usage: callboard ${usageOf(command)} [options]`,
    '',
    `${command.summary}.`,
    ...(command.notes ?? []),
    ...section('Options', optionRows({ ...command.options, ...COMMON_OPTIONS })),
  ];
}

/** For `callboard` itself, whose `group` is empty, or for the commands that begin with that word. */
export function groupHelp(group: string, commands: readonly Command[]): string[] {
  const options = group ? COMMON_OPTIONS : { ...COMMON_OPTIONS, version: ['', "Show Callboard's version"] as const };
  return [
    `Usage: callboard ${group && `${group} `}<command> [options]`,
    ...section(
      'Commands',
      commands.map((command) => [usageOf(command).slice(group.length).trimStart(), command.summary]),
    ),
    ...section('Options', optionRows(options)),
    ...section('Exit codes', EXIT_CODES),
    '',
    'Each command has its own --help.',
  ];
}
