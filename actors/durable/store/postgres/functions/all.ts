import { ACTOR_FUNCTIONS } from './actors.js';
import { CALL_FUNCTIONS } from './calls.js';
import { CLAIM_FUNCTIONS } from './claims.js';
import { COMMIT_FUNCTIONS } from './commits.js';
import { GATE_FUNCTIONS } from './gates.js';
import { READ_FUNCTIONS } from './reads.js';
import { RECEIPT_FUNCTIONS } from './receipts.js';
import { RUN_FUNCTIONS } from './runs.js';
import { TRANSFER_FUNCTIONS } from './transfer.js';

/** They belong to today's format. A migration drops those of the format before, and makes these. */
export const FUNCTIONS = [
  RUN_FUNCTIONS,
  COMMIT_FUNCTIONS,
  CLAIM_FUNCTIONS,
  READ_FUNCTIONS,
  GATE_FUNCTIONS,
  RECEIPT_FUNCTIONS,
  ACTOR_FUNCTIONS,
  TRANSFER_FUNCTIONS,
  CALL_FUNCTIONS,
];
