import { onNode24 } from '../harness/node-24.js';
import workload from './burst-cold.js';

export default onNode24(workload);
