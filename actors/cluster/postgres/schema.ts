import type * as BullMQ from 'bullmq';
import type { Sessions } from './sessions.js';

const EXISTS = 'SELECT FROM pg_namespace WHERE nspname = $1';
const ACCESS = `SELECT current_setting('transaction_read_only') = 'on' AS "isReadOnly",
  has_table_privilege('job', 'INSERT') AND has_table_privilege('job', 'UPDATE') AND has_table_privilege('job', 'DELETE')
    AND has_sequence_privilege('job_seq', 'USAGE, UPDATE') AS "mayWrite",
  has_schema_privilege($1, 'CREATE') AND has_database_privilege(current_database(), 'TEMP') AS "mayCreate"`;

type Access = Record<'isReadOnly' | 'mayWrite' | 'mayCreate', boolean>;

async function versionOf(bullmq: typeof BullMQ, sessions: Sessions, schema: string): Promise<number> {
  try {
    return await bullmq.assertSchemaCompatibility(sessions as BullMQ.PgQueryable, schema);
  } catch (error) {
    if (error instanceof bullmq.SchemaMigrationRequiredError) return 0;
    throw error;
  }
}

function migrate(bullmq: typeof BullMQ, sessions: Sessions, schema: string): Promise<number> {
  return sessions.use(async ({ client }) => {
    const exists = (await client.query(EXISTS, [schema])).rows.length > 0;
    const query = async (text: string, values?: unknown[]): Promise<unknown> => {
      // At a stricter isolation, one who has waited for the lock would not see what its holder has made.
      if (text === 'BEGIN') return client.query(sessions.begin);
      // Even with IF NOT EXISTS, that needs a right which the owner of the schema may lack.
      return exists && text.startsWith('CREATE SCHEMA') ? { rows: [] } : client.query(text, values);
    };
    return bullmq.runMigrations({ query } as BullMQ.PgQueryable, schema);
  });
}

/**
 * Makes or upgrades the schema, and throws if this user cannot work in it. One that is current is only read: a
 * migration needs its owner and waits for any backup, even with nothing to do.
 */
export async function prepareSchema(
  bullmq: typeof BullMQ,
  sessions: Sessions,
  schema: string,
): Promise<{ mayCreate: boolean }> {
  if ((await versionOf(bullmq, sessions, schema)) < bullmq.LATEST_SCHEMA_VERSION)
    await migrate(bullmq, sessions, schema);
  const [{ isReadOnly, mayWrite, mayCreate }] = (await sessions.query(ACCESS, [schema])).rows as [Access];
  if (isReadOnly) throw new Error('it is read-only. Connect to the primary');
  if (mayWrite) return { mayCreate };
  const advice = `grant SELECT, INSERT, UPDATE and DELETE on the tables of "${schema}", and USAGE on its sequences`;
  throw Object.assign(new Error(advice), { code: '42501' });
}
