import { backlogUnder } from '../workflows/keys.js';

export default backlogUnder(1, 'a run of one step and of another key, beside 100,000 runs that wait under one key');
