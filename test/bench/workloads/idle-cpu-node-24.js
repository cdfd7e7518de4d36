import { onNode24 } from '../harness/node-24.js';
import workload from './idle-cpu.js';

export default onNode24(workload);
