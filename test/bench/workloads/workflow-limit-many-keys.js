import { backlogUnder } from '../workflows/keys.js';

export default backlogUnder(
  100_000,
  'a run of one step and of another key, beside 100,000 full keys with a run waiting',
);
