import type { Client } from 'pg';
import type { Call, Entry, Origin, RunRecord } from '../store.js';
import { conceal, reveal } from './text.js';

/** The call of format 1 that stands for a read, and how to make today's answer of its result. */
type Translation = [call: [string, unknown], adapt: (result: never) => unknown];

const constant = (answer: unknown): Translation => [['get', []], () => answer];

/** No call of format 1 gives these. */
async function originsOf(client: Client, schema: string, calls: readonly Call[]): Promise<Map<string, Origin>> {
  const ids = calls.flatMap(([name, argument]) => (name === 'origin' ? argument : []));
  if (ids.length === 0) return new Map();
  const { rows } = await client.query(
    `SELECT coalesce(jsonb_agg(jsonb_build_array(id,
        jsonb_build_object('seed', seed, 'format', 1, 'startedAt', started_at, 'freshFor', NULL))), '[]')::text AS pairs
      FROM ${client.escapeIdentifier(schema)}.runs
      WHERE id = ANY (ARRAY(SELECT jsonb_array_elements_text($1))) AND ended_at IS NULL`,
    [conceal(JSON.stringify(ids))],
  );
  return new Map(JSON.parse(reveal(rows[0].pairs)));
}

function translate([name, argument]: Call, origins: Map<string, Origin>): Translation {
  switch (name) {
    case 'origin':
      return constant(origins.get(argument) ?? null);
    case 'history':
      return [
        [name, argument.id],
        (all: Entry[]) => all.slice(argument.from).map((entry) => ({ ...entry, fingerprint: null })),
      ];
    case 'progress':
      return [['get', [argument.id]], ([record]: RunRecord[]) => ({ state: record?.state ?? null, values: [] })];
    case 'details':
      return constant({ tags: {}, progress: null });
    case 'backlogs':
    case 'actors':
    case 'deadLetters':
      return constant([]);
    case 'waiting':
      return constant(0);
    default:
      return name === 'list' && Object.keys(argument.tags ?? {}).length > 0
        ? constant([])
        : [[name, argument], (result) => result];
  }
}

/** Makes reads on a store that has not been upgraded. */
export async function readFormat1(client: Client, schema: string, calls: readonly Call[]): Promise<unknown[]> {
  const origins = await originsOf(client, schema, calls);
  const translations = calls.map((call) => translate(call, origins));
  const text = `SELECT ${client.escapeIdentifier(schema)}.apply($1, '{}', NULL)::text AS results`;
  const { rows } = await client.query(text, [conceal(JSON.stringify(translations.map(([call]) => call)))]);
  const results: never[] = JSON.parse(reveal(rows[0].results));
  return translations.map(([, adapt], index) => adapt(results[index] as never));
}
