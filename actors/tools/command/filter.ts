import type { TaskState } from '../../../core/index.js';
import type { RunFilter } from '../bulk-change.js';
import type { Option, Options } from './command.js';
import { misuse } from './failure.js';
import { parseJson } from './json-input.js';

export const TAGS_JSON: Option = ['json', 'The same as a JSON object, for a name with "=" in it'];

export const FILTER_OPTIONS: Record<string, Option> = {
  workflow: ['name', 'Only runs of this workflow'],
  state: ['state', 'Only pending, running, completed, faulted or cancelled runs'],
  parent: ['id', 'Only the children of this run'],
  tag: ['name=value', 'Only runs with this tag. Repeat it for runs that have them all'],
  tags: TAGS_JSON,
};

function pairOf(text: string): [string, string] {
  const at = text.indexOf('=');
  if (at < 1) throw misuse(`--tag must be name=value, but is "${text}".`);
  return [text.slice(0, at), text.slice(at + 1)];
}

/** Those of `--tag` and `--tags`. The engine checks their names and values. */
export function readTags(options: Options): Record<string, string> | undefined {
  const pairs = options.texts('tag').map(pairOf);
  for (const text of options.texts('tags')) {
    const object = text.trim().startsWith('{') && parseJson(text, '--tags');
    if (!object || Object.keys(object).length === 0)
      throw misuse(`--tags must be a JSON object with a tag or more, such as {"customer":"c7"}, but is ${text}.`);
    pairs.push(...Object.entries<string>(object as Record<string, string>));
  }
  const tags = Object.fromEntries(pairs);
  const twice = pairs.find(([name, value]) => tags[name] !== value);
  if (twice) throw misuse(`The tag "${twice[0]}" is given two values, but a run has only one.`);
  return pairs.length > 0 ? tags : undefined;
}

export function readFilter(options: Options): RunFilter {
  const [workflow, state, parent] = ['workflow', 'state', 'parent'].map((name) => options.text(name));
  return { workflow, state: state as TaskState | undefined, parent, tags: readTags(options) };
}
