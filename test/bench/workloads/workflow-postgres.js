import { onCallboard, onDbos, onOpenWorkflow } from '../workflows/counting.js';
import { withPostgres } from '../workflows/stores.js';

export default {
  name: '500 concurrent runs of 10 durable steps, each engine on a local PostgreSQL',
  unit: 'steps/s',
  better: 'higher',
  target: [
    { times: 20, peer: 'dbos' },
    { times: 5, peer: 'openworkflow' },
  ],
  contenders: {
    callboard: () => withPostgres(onCallboard),
    dbos: () => withPostgres(onDbos),
    openworkflow: () => withPostgres(onOpenWorkflow),
  },
};
