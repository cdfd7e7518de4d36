// The process of one measurement. To profile one: node --expose-gc --cpu-prof contender.js WORKLOAD CONTENDER
import { loadWorkload, ONLY_FIGURE } from './workload.js';

const [id, contender] = process.argv.slice(2);
const { contenders, figures } = await loadWorkload(id);
const result = await contenders[contender]();
const sample = typeof result === 'number' ? { [ONLY_FIGURE]: result } : result;
if (!Object.keys(figures).every((key) => Number.isFinite(sample?.[key]))) {
  throw new TypeError(`${contender} must return a finite number for each figure, not ${JSON.stringify(result)}.`);
}
process.stdout.write(`${JSON.stringify(sample)}\n`, () => process.exit());
