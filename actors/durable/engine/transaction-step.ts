import { StoreError } from '../../encoding/errors.js';
import { decode, encode } from '../../encoding/values.js';
import { Interruption } from '../store/postgres/transactions.js';
import type { SqlClient } from '../store/sql-client.js';
import type { Claim } from './claim.js';
import { nonRetryable, type StepContext } from './step.js';

export type TransactionBody = (client: SqlClient, ctx: StepContext) => unknown;

export function needsPostgres(what: string): StoreError {
  const error = new StoreError(
    `${what} needs a PostgreSQL store, whose database the application can share. This engine has none.`,
  );
  nonRetryable.add(error);
  return error;
}

/** What `query` gives is of a class of the driver's, which holds its parsers. */
function plainResult(value: unknown): unknown {
  if (Array.isArray(value)) return value.some(isQueryResult) ? value.map(plainResult) : value;
  if (!isQueryResult(value)) return value;
  const { command, rowCount, rows } = value;
  return { command, rowCount, rows };
}

const isQueryResult = (value: unknown): value is Record<string, unknown> =>
  typeof Object(value).parseRow === 'function' && Array.isArray(Object(value).rows);

/** The work of a step whose writes commit together with a record of its result. It looks for that record first. */
export function transactionStep(
  claim: Claim,
  name: string,
  body: TransactionBody,
): (ctx: StepContext) => Promise<unknown> {
  const { host, run } = claim;
  return async (ctx) => {
    const { transactions } = host;
    if (!transactions) throw needsPostgres('wf.transaction');
    const work = async (client: SqlClient): Promise<string> => {
      ctx.throwIfCancelled();
      const result = plainResult(await body(client, ctx));
      ctx.throwIfCancelled();
      try {
        return encode(result, host.maxValueSize, `The result of transaction "${name}"`);
      } catch (error) {
        nonRetryable.add(error as object);
        throw error;
      }
    };
    const step = { id: run.id, epoch: run.epoch, key: `transaction ${ctx.idempotencyKey}` };
    for (let failures = 1; ; failures++) {
      try {
        return decode(await transactions.step(step, work));
      } catch (error) {
        if (!(error instanceof Interruption)) throw error;
        // Nothing is recorded of an attempt that its engine has cut short. Any other must learn whether it has committed.
        if (claim.ctx.cancelRequested) throw error;
        host.recheck();
        await host.backOff(error, failures);
      }
    }
  };
}
