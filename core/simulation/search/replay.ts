// A replay string is `1~setting~choices`. The setting lists what differs from the defaults, each as a
// letter and a number. The choices are in base 36, and `c*n` is n times c.

import { mustBe } from '../../show.js';
import { type Setting, settingOf } from '../options.js';

const LETTERS = {
  t: 'threads',
  q: 'maxQueue',
  x: 'crashes',
  c: 'cancels',
  j: 'longestJob',
  s: 'maxSteps',
  g: 'globals',
  l: 'latency',
  k: 'calls',
  r: 'restarts',
} as const;
const FORM = /^1~((?:[tqxcjsglkr](?:[\d.e+-]+|Infinity)(?:,|(?=~)))*)~((?:[\da-z]{1,8}(?:\*\d{1,7})?(?:\.|$))*)$/;
const { threadData, ...DEFAULTS } = settingOf({});

export function encodeReplay(setting: Setting, choices: readonly number[]): string {
  const changed = Object.entries(LETTERS).filter(([, key]) => setting[key] !== DEFAULTS[key]);
  const groups: string[] = [];
  for (let start = 0, end = 0; start < choices.length; start = end) {
    while (choices[end] === choices[start]) end++;
    groups.push(`${choices[start]?.toString(36)}${end - start > 1 ? `*${end - start}` : ''}`);
  }
  return `1~${changed.map(([letter, key]) => letter + setting[key]).join(',')}~${groups.join('.')}`;
}

export function decodeReplay(replay: string): { setting: Setting; choices: number[] } {
  const [, changed, groups] = FORM.exec(replay.trim()) ?? [];
  const setting: Record<keyof typeof DEFAULTS, number> = { ...DEFAULTS };
  for (const part of changed?.match(/[^,]+/g) ?? []) setting[LETTERS[part[0] as 't']] = Number(part.slice(1));
  if (groups === undefined || !Object.values(setting).every((value) => value >= 0)) {
    throw new TypeError(mustBe('replay', 'the replay string of a failure that explore found', replay));
  }
  const choices = (groups.match(/[^.]+/g) ?? []).flatMap((group) => {
    const [choice = '', times = 1] = group.split('*');
    return new Array<number>(Number(times)).fill(Number.parseInt(choice, 36));
  });
  return { setting, choices };
}
