// A replay string is `program|schedule`, where the schedule is a replay string of `explore`. In the program, `/` parts
// the lanes and `,` the calls. A call is its method and the origin of its arguments, in base 36, with `:` between.

import { mustBe } from '../../show.js';
import { decodeReplay, encodeReplay } from '../search/replay.js';
import type { Run } from '../search/searcher.js';
import { trimmed } from '../search/shrink.js';
import { Invocation } from './invocation.js';
import { type Program, partsOf, programOf } from './program.js';
import type { Spec } from './spec.js';

export function encodeProgramReplay(program: Program, { setting, chooser }: Run): string {
  const spell = ({ method, origin }: Invocation): string =>
    [encodeURIComponent(method), ...origin.map((number) => number.toString(36))].join(':');
  const parts = partsOf(program).map((lane) => lane.map(spell).join(','));
  return `${parts.join('/')}|${encodeReplay(setting, trimmed(chooser.choices))}`;
}

export function decodeProgramReplay(
  spec: Spec,
  replay: string,
): ReturnType<typeof decodeReplay> & { program: Program } {
  const refusal = (advice: string): TypeError =>
    new TypeError(mustBe('replay', 'the replay string of a failure that checkLinearizable found', replay) + advice);
  const [, parts, schedule = ''] = /^(.*\/.*)\|(.*)$/.exec(replay.trim()) ?? [];
  if (parts === undefined) throw refusal(/^\s*1~/.test(replay) ? ' That is one for explore.' : '');
  const read = (call: string): Invocation => {
    if (!/^[^:]*(:[\da-z]{1,4})+$/.test(call)) throw refusal('');
    const [name = '', ...numbers] = call.split(':');
    const method = Object.keys(spec.operations).find((key) => encodeURIComponent(key) === name);
    if (method === undefined) throw refusal(` It calls "${name}", which is not in "operations".`);
    const origin = numbers.map((number) => Number.parseInt(number, 36));
    let invocation = Invocation.of(spec, method, origin.slice(0, 1));
    for (const index of origin.slice(1)) invocation = invocation?.shrunk(index);
    if (!invocation) throw refusal(` The arbitrary of "${method}" has changed since.`);
    return invocation;
  };
  const program = programOf(parts.split('/').map((lane) => (lane.match(/[^,]+/g) ?? []).map(read)));
  try {
    return { program, ...decodeReplay(schedule) };
  } catch {
    throw refusal('');
  }
}
