import { join } from 'node:path';
import { onCallboard, onDbos } from '../workflows/counting.js';
import { withFolder, withPostgres } from '../workflows/stores.js';

export default {
  name: '500 concurrent runs of 10 durable steps, on SQLite beside DBOS on a local PostgreSQL',
  unit: 'steps/s',
  better: 'higher',
  target: { times: 30 },
  contenders: {
    callboard: () => withFolder((folder) => onCallboard(join(folder, 'runs.db'))),
    dbos: () => withPostgres(onDbos),
  },
};
