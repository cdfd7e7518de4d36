// What is read of runs. These follow `../../rules.ts`.

import { PAGE } from '../../pages.js';
import { lookUp } from '../sheet.js';

/** Those columns of the rows that make one page, out of the rows that `source` has in the order of `key`. */
const pageOf = (columns: string, source: string, key: string, text: string): string => `(
  SELECT coalesce(json_agg(page), '[]') FROM (SELECT ${columns} FROM (
    SELECT *, sum(coalesce(octet_length(${text}), 0) + ${PAGE.overhead})
      OVER (ORDER BY ${key} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS before
    FROM (SELECT * FROM ${source} ORDER BY ${key} LIMIT ${PAGE.size / PAGE.overhead}) rows
  ) sized WHERE coalesce(before, 0) < ${PAGE.size} ORDER BY ${key}) page)`;

const SUMMARY = `id, workflow, version, state, parent, created_at AS "createdAt", ended_at AS "endedAt",
  CASE WHEN owner IS NULL THEN available_at END AS "wakeAt"`;

const TAGGED = `number IN (SELECT run FROM tags WHERE name = tag AND value = text_of_tag)
  AND (SELECT jsonb_object_agg(name, value) FROM tags WHERE run = runs.number) @> wanted`;
const listOf = (condition: string): string => `(
  SELECT coalesce(json_agg(r), '[]') FROM (
    SELECT ${SUMMARY} FROM runs
    WHERE (w IS NULL OR workflow = w) AND (s IS NULL OR state = s) AND (p IS NULL OR parent = p)
      AND actor_version = 0
      AND (after_id IS NULL OR (created_at, id) < (after_at, after_id)) AND ${condition}
      ORDER BY created_at DESC, id DESC LIMIT most) r)`;

export const READ_FUNCTIONS = `
CREATE FUNCTION records_of(ids jsonb) RETURNS json LANGUAGE plpgsql AS $$
BEGIN
  RETURN (SELECT coalesce(json_agg(record), '[]') FROM (
    SELECT ${SUMMARY}, problem, input, outcome, snapshot
    FROM jsonb_array_elements_text(ids) WITH ORDINALITY, LATERAL (SELECT * FROM runs WHERE id = value OFFSET 0) r,
      ${lookUp('payloads', 'run = r.number', 'input', 'outcome', 'snapshot')} ORDER BY ordinality) record);
END $$;

CREATE FUNCTION progress_of(target text, first bigint) RETURNS json LANGUAGE plpgsql AS $$
DECLARE r runs;
BEGIN
  -- The state first: a run that is seen to have ended has all its values.
  SELECT * INTO r FROM runs WHERE id = target;
  RETURN json_build_object('state', r.state,
    'values', ${pageOf('value', 'progress WHERE run = r.number AND number >= first', 'number', 'value')});
END $$;

CREATE FUNCTION details_of(n bigint) RETURNS jsonb LANGUAGE plpgsql AS $$
BEGIN
  RETURN jsonb_build_object('tags', (SELECT coalesce(jsonb_object_agg(name, value), '{}') FROM tags WHERE run = n),
    'progress', (SELECT value FROM progress WHERE run = n ORDER BY number DESC LIMIT 1));
END $$;

CREATE FUNCTION entries_of(n bigint, first bigint) RETURNS json LANGUAGE plpgsql AS $$
BEGIN
  RETURN ${pageOf('seq, kind, key, name, state, detail, since, at, value, fingerprint', 'entries WHERE run = n AND seq >= first', 'seq', 'value')};
END $$;

CREATE FUNCTION messages_of(n bigint, after bigint) RETURNS json LANGUAGE plpgsql AS $$
BEGIN
  RETURN ${pageOf('number, at, kind, type, payload', 'messages WHERE run = n AND number > after', 'number', 'payload')};
END $$;

CREATE FUNCTION list_runs(f jsonb) RETURNS json LANGUAGE plpgsql SET plan_cache_mode = force_custom_plan AS $$
DECLARE w text := f->>'workflow'; s text := f->>'state'; p text := f->>'parent'; most bigint := f->>'limit';
  after_at float8 := f->'after'->>'createdAt'; after_id text := f->'after'->>'id';
  wanted jsonb := coalesce(f->'tags', '{}'); tag text; text_of_tag text;
BEGIN
  SELECT key, value INTO tag, text_of_tag FROM jsonb_each_text(wanted) LIMIT 1;
  IF FOUND THEN RETURN ${listOf(TAGGED)}; END IF;
  RETURN ${listOf('true')};
END $$;
`;
