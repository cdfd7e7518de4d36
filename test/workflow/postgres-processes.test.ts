import { usePostgres } from '../support/postgres.js';
import { nodeContract } from './node-contract.js';

nodeContract(usePostgres().database);
