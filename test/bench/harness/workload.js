import { readdirSync } from 'node:fs';

/**
 * Each file in workloads/ exports one of these as its default. A workload with one figure may give
 * `unit`, `better` and `target` itself, and its contenders then return a plain number.
 *
 * @typedef {object} Workload
 * @property {string} name
 * @property {Record<string, Figure>} [figures] Contenders return an object with these keys.
 * @property {number} [rounds] Replaces the default for a slow workload; `--rounds` replaces both.
 * @property {string} [skipped] Which peer this machine cannot run, and why.
 * @property {number} [hangLimit] The milliseconds after which a contender is stopped as hung. Default: 5 minutes.
 * @property {() => string} [node] The path of the Node that runs the contenders. Default: this one.
 * @property {Record<string, () => Promise<number | Record<string, number>>>} contenders
 *   `callboard` and its peers. Each warms up, measures, and throws on a wrong result. It loads its library
 *   with `await import()`, so that no process holds a rival's code.
 *
 * @typedef {object} Figure
 * @property {string} unit
 * @property {'higher' | 'lower'} better
 * @property {import('./target.js').Target | import('./target.js').Target[]} [target]
 */

const FOLDER = new URL('../workloads/', import.meta.url);

/** The key of the figure of a workload that has just one. */
export const ONLY_FIGURE = '';

export async function loadWorkload(id) {
  const { default: workload } = await import(new URL(`${id}.js`, FOLDER));
  const { unit, better, target, figures = { [ONLY_FIGURE]: { unit, better, target } } } = workload;
  if (!workload.contenders?.callboard) throw new TypeError(`Workload "${id}" needs a contender named callboard.`);
  if (!Object.values(figures).every((figure) => figure.better === 'higher' || figure.better === 'lower')) {
    throw new TypeError(`Each figure of workload "${id}" needs "better": 'higher' or 'lower'.`);
  }
  return { ...workload, id, figures };
}

export function loadWorkloads() {
  const files = readdirSync(FOLDER).filter((file) => file.endsWith('.js'));
  return Promise.all(files.sort().map((file) => loadWorkload(file.slice(0, -'.js'.length))));
}
