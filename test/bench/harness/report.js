import { median } from './measure.js';
import { advantage, bestPeer, judge } from './target.js';

const format = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 });

function reportFigure(key, figure, samples) {
  const values = new Map([...samples].map(([name, rounds]) => [name, rounds.map((sample) => sample[key])]));
  const medians = new Map([...values].map(([name, list]) => [name, median(list)]));
  const best = bestPeer(figure.better, medians);
  const row = (name, middle, spread, ratio) =>
    `    ${name.padEnd(14)}${middle.padStart(10)}${spread.padStart(22)}   ${ratio}`.trimEnd();

  const lines = [
    `  ${key ? `${key}: ` : ''}${figure.unit}, ${figure.better} is better`,
    row('', 'median', `range of ${values.get('callboard').length}`, best ? `× as good as ${best}` : ''),
  ];
  for (const [name, list] of values) {
    const spread = `${format(Math.min(...list))} to ${format(Math.max(...list))}`;
    const ratio = best ? advantage(figure.better, medians.get(name), medians.get(best)).toFixed(2) : '';
    lines.push(row(name, format(medians.get(name)), spread, ratio));
  }
  const verdicts = [figure.target ?? []]
    .flat()
    .map((target) => judge(target, figure, medians, values.get('callboard')));
  for (const { text, met } of verdicts) lines.push(`    target: ${text}: ${met ? 'met' : 'MISSED'}`);
  return { lines, verdicts };
}

/** A table for each figure of the workload, and a verdict for each target. */
export function report(workload, samples) {
  const parts = Object.entries(workload.figures).map(([key, figure]) => reportFigure(key, figure, samples));
  return { lines: parts.flatMap((part) => part.lines), verdicts: parts.flatMap((part) => part.verdicts) };
}
