import { createRequire } from 'node:module';
import { type ParseArgsConfig, parseArgs } from 'node:util';
import type { Command, Option, Values } from './command.js';
import { Exit, Failure } from './failure.js';
import { COMMON_OPTIONS, commandHelp, groupHelp, usageOf } from './help.js';

/** What a command line asks for: a command, or only some text. */
export type Request =
  { readonly command: Command; readonly operands: string[]; readonly values: Values } | { readonly text: string[] };

/** Not strict: the checks below say better what is wrong. */
function scan(args: string[], known: Record<string, Option>) {
  const options: ParseArgsConfig['options'] = {};
  for (const [name, [value]] of Object.entries(known)) options[name] = { type: value ? 'string' : 'boolean' };
  options.help = { type: 'boolean', short: 'h' };
  return parseArgs({ args, options, strict: false, tokens: true });
}

function readCommand(args: string[], command: Command): Request {
  const known = { ...command.options, ...COMMON_OPTIONS };
  const { values, positionals, tokens } = scan(args, known);
  const refuse = (message: string): Failure =>
    new Failure(Exit.usage, message, [`Usage: callboard ${usageOf(command)} [options]. See --help.`]);
  if (values.help) return { text: commandHelp(command) };
  const given: Record<string, (string | undefined)[]> = {};
  for (const token of tokens) {
    if (token.kind !== 'option') continue;
    const { name, rawName, value, inlineValue } = token;
    if (!Object.hasOwn(known, name))
      throw refuse(`There is no option ${rawName}. If it is a value that begins with "-", put "--" before it.`);
    const takesValue = known[name]?.[0] !== '';
    if (!takesValue && value !== undefined) throw refuse(`${rawName} takes no value.`);
    if (takesValue && (!value || (!inlineValue && value.startsWith('--')))) throw refuse(`${rawName} needs a value.`);
    given[name] = [...(given[name] ?? []), value];
  }
  const operands = positionals.slice(command.name.split(' ').length);
  const missing = command.operands[operands.length];
  if (missing?.startsWith('<')) throw refuse(`${missing} is missing.`);
  if (operands.length > command.operands.length)
    throw refuse(`The argument "${operands[command.operands.length]}" is one too many.`);
  return { command, operands, values: given };
}

export function parse(args: string[], commands: readonly Command[]): Request {
  const { values, positionals } = scan(args, COMMON_OPTIONS);
  const command = commands.find(({ name }) => name.split(' ').every((word, index) => word === positionals[index]));
  if (command) return readCommand(args, command);
  const members = commands.filter(({ name }) => name.startsWith(`${positionals[0]} `));
  const [group, choices] = members.length > 0 ? [positionals[0] as string, members] : ['', commands];
  const unknown = positionals[group ? 1 : 0];
  if (unknown === undefined && values.version)
    return { text: [createRequire(import.meta.url)('callboard/package.json').version] };
  if (unknown === undefined ? values.help : unknown === 'help') return { text: groupHelp(group, choices) };
  const problem = unknown === undefined ? 'A command is missing.' : `There is no command "${unknown}".`;
  throw new Failure(Exit.usage, problem, [`The commands: ${choices.map(({ name }) => name).join(', ')}. See --help.`]);
}
