// The subcommands, flags and exit codes of the built command. Its help and its parser come from one description.

import { execFileSync } from 'node:child_process';

/** The rows under a heading of the help, each as its two columns. */
function section(help, title) {
  const [, rows = ''] = new RegExp(`^${title}:\\n((?:  .*\\n)+)`, 'm').exec(help) ?? [];
  return [...rows.matchAll(/^ {2}(.+?) {2,}(.*)$/gm)].map(([, left, right]) => [left, right]);
}

function flagsOf(name, help) {
  return section(help, 'Options').map(([flag, meaning]) => {
    const [, fallback] = /Default: (.*)$/.exec(meaning) ?? [];
    return `command ${name} ${flag}${fallback ? ` = ${fallback}` : ''}`;
  });
}

export function describeCommand(name, bin) {
  const call = (...args) => execFileSync(process.execPath, [bin, ...args], { encoding: 'utf8' });
  const help = call('--help');
  return [
    ...flagsOf(name, help),
    ...(call('-h') === help ? [`command ${name} -h`] : []),
    ...section(help, 'Exit codes').map(([code, meaning]) => `command ${name} exits with ${code}: ${meaning}`),
    ...section(help, 'Commands').flatMap(([usage]) => {
      const words = usage.split(' ').filter((word) => /^\w/.test(word));
      return [`command ${name} ${usage}`, ...flagsOf([name, ...words].join(' '), call(...words, '--help'))];
    }),
  ];
}
