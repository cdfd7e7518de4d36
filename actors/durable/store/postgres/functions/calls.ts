// The store's operations, in PL/pgSQL. A whole batch of calls is one statement, so it costs one round
// trip and one commit, works through a transaction pooler, and a node that stalls holds no lock.

import { LARGEST_ANSWER, OUTDATED } from '../../store.js';
import { Place } from '../../tables.js';

/** The batch must be sent again, in a transaction that is READ COMMITTED. */
export const WRONG_ISOLATION = 'CB001';

/** What a batch does before its calls. */
export const Prelude = { EmptiesOutbox: 1, LocksGates: 2 } as const;

/** The server takes no longer payload. */
const LARGEST_NOTICE = 8_000;

const REFUSE = `LANGUAGE plpgsql AS $$ BEGIN RAISE EXCEPTION '${OUTDATED}'; END $$`;

export const CALL_FUNCTIONS = `
CREATE FUNCTION make_call(op text, a jsonb) RETURNS json LANGUAGE plpgsql AS $$
BEGIN
  CASE op
  WHEN 'commitAll' THEN RETURN commit_all(a);
  WHEN 'postAll' THEN RETURN post_all(a);
  WHEN 'createAll' THEN RETURN create_all(a);
  WHEN 'post' THEN RETURN post(a);
  WHEN 'create' THEN RETURN to_json(create_run(a));
  WHEN 'send' THEN RETURN to_json(send_post(a));
  WHEN 'deliver' THEN RETURN deliver(a, false);
  WHEN 'answers' THEN RETURN answers_of(a);
  WHEN 'progress' THEN RETURN progress_of(a->>'id', (a->>'from')::bigint);
  WHEN 'details' THEN RETURN details_of((SELECT number FROM runs WHERE id = a #>> '{}'));
  WHEN 'declare' THEN PERFORM declare_limit(value->>'workflow', value->'limit') FROM jsonb_array_elements(a);
  WHEN 'backlogs' THEN RETURN backlogs(a::bigint);
  WHEN 'kill' THEN RETURN to_json(kill_run(a->>'id', a->>'outcome'));
  WHEN 'block' THEN
    UPDATE runs SET problem = a->>'problem', available_at = (a->>'until')::float8
      WHERE id = a->>'id' AND epoch = (a->>'epoch')::bigint AND owner IS NULL AND ended_at IS NULL;
  WHEN 'sync' THEN RETURN sync(a);
  WHEN 'renew' THEN
    UPDATE runs SET available_at = now_ms() + (a->>'lease')::float8
      WHERE number = ANY (ARRAY(SELECT number FROM runs WHERE owner = a->>'owner' ORDER BY id FOR UPDATE));
  WHEN 'mail' THEN RETURN messages_of((SELECT number FROM runs WHERE id = a->>'id'), (a->>'after')::bigint);
  WHEN 'get' THEN RETURN records_of(a);
  WHEN 'origin' THEN
    RETURN (SELECT jsonb_build_object('seed', seed, 'format', format, 'startedAt', started_at,
      'freshFor', CASE WHEN NOT is_passed THEN build END) FROM runs WHERE id = a #>> '{}' AND ended_at IS NULL);
  WHEN 'settled' THEN
    RETURN (SELECT coalesce(jsonb_agg(value), '[]') FROM jsonb_array_elements_text(a)
      WHERE (SELECT ended_at IS NULL AND problem IS NULL FROM runs WHERE id = value) IS NOT TRUE);
  WHEN 'list' THEN RETURN list_runs(a);
  WHEN 'history' THEN RETURN entries_of((SELECT number FROM runs WHERE id = a->>'id'), (a->>'from')::bigint);
  WHEN 'prune' THEN RETURN to_json(prune((a->>'age')::float8, (a->>'limit')::bigint));
  WHEN 'unblock' THEN
    UPDATE runs SET problem = NULL, available_at = now_ms()
      WHERE problem IS NOT NULL AND a ? (version || ':' || workflow);
  WHEN 'cursor' THEN RETURN to_json(cursor_of(a #>> '{}'));
  WHEN 'tick' THEN RETURN to_json(tick(a->>'name', (a->>'at')::float8, a->'run'));
  WHEN 'load' THEN RETURN to_json(load_run(a));
  WHEN 'loadCursor' THEN
    INSERT INTO schedules VALUES (a->>'name', (a->>'last')::float8)
      ON CONFLICT (name) DO UPDATE SET last = greatest(schedules.last, excluded.last);
  ELSE RETURN actor_call(op, a);
  END CASE;
  RETURN NULL;
END $$;

-- See \`../notice.ts\`. With "is_wide", a run stands for all of its workflow, as when it may have left a gate.
CREATE FUNCTION announce(notice jsonb, is_wide boolean) RETURNS void LANGUAGE plpgsql AS $$
DECLARE payload text;
BEGIN
  IF notice ? 'runs' THEN
    SELECT json_build_object('from', notice->'from', 'marks', notice->'marks',
      'workflows', (notice->'workflows') || coalesce(jsonb_agg(DISTINCT workflow) FILTER (WHERE is_wide OR (is_free AND parent IS NULL)), '[]'),
      'children', coalesce(jsonb_agg(DISTINCT workflow) FILTER (WHERE is_wide OR (is_free AND parent IS NOT NULL)), '[]'),
      'owners', coalesce(jsonb_agg(DISTINCT owner) FILTER (WHERE owner IS NOT NULL), '[]'))
    INTO payload FROM jsonb_array_elements_text(notice->'runs'), LATERAL (
      SELECT workflow, parent, owner, owner IS NULL AND (available_at IS NOT NULL OR place <> ${Place.None}) AS is_free
      FROM runs WHERE id = value OFFSET 0) run;
  END IF;
  PERFORM pg_notify(current_schema(),
    CASE WHEN octet_length(payload) < ${LARGEST_NOTICE} THEN payload ELSE json_build_object('from', notice->'from')::text END);
END $$;

-- Plans are cached while the tables are still small, so they must not be allowed to scan.
CREATE FUNCTION apply_batch(calls jsonb, locks text[], news jsonb, prelude int DEFAULT 0) RETURNS json LANGUAGE plpgsql
  SET search_path FROM CURRENT SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off
  SET jit = off SET extra_float_digits = 1 SET plan_cache_mode = force_generic_plan AS $$
DECLARE item jsonb; result json; results json[] := '{}'; size bigint := 0; posts jsonb[]; has_gates boolean;
BEGIN
  -- Each statement must see what was committed before its locks were granted.
  IF current_setting('transaction_isolation') <> 'read committed' THEN RAISE SQLSTATE '${WRONG_ISOLATION}'; END IF;
  IF current_setting('synchronous_commit') = 'off' THEN PERFORM set_config('synchronous_commit', 'on', true); END IF;
  -- Before any run, or it could deadlock with a batch that moves a line. Gates outlive a limit that is removed.
  has_gates := prelude & ${Prelude.LocksGates} > 0 AND (EXISTS (SELECT FROM limits) OR EXISTS (SELECT FROM runs WHERE gate IS NOT NULL));
  IF has_gates THEN
    PERFORM lock_gates();
    -- The store itself may end a run that has not started, and then tells its parent.
    locks := locks || ARRAY(SELECT parent FROM runs WHERE id = ANY (locks) AND state = 'pending' AND parent IS NOT NULL);
  END IF;
  IF prelude & ${Prelude.EmptiesOutbox} > 0 AND EXISTS (SELECT FROM outbox) THEN
    -- So that only one batch does this at a time.
    PERFORM lock_gates();
    WITH gone AS (DELETE FROM outbox RETURNING *) SELECT array_agg(post ORDER BY number) INTO posts FROM gone;
    locks := locks || ARRAY(SELECT post->>'to' FROM unnest(posts) post);
    news := '{}';
  END IF;
  -- In one order, so that the batches of two nodes do not deadlock.
  PERFORM FROM runs WHERE id = ANY (locks) ORDER BY id FOR UPDATE;
  IF posts IS NOT NULL THEN PERFORM send_post(post) FROM unnest(posts) post; END IF;
  FOR item IN SELECT jsonb_array_elements(calls) LOOP
    result := make_call(item->>0, item->1);
    results := array_append(results, result);
    IF item->>0 IN ('history', 'mail', 'get', 'answers', 'progress', 'details', 'deadLetters') THEN
      size := size + pg_column_size(result);
      EXIT WHEN size > ${LARGEST_ANSWER};
    END IF;
  END LOOP;
  IF news IS NOT NULL THEN PERFORM announce(news, has_gates); END IF;
  RETURN to_json(results);
END $$;

-- What a node of format 1 calls, and what a batch of its own calls next if it has waited for the migration.
CREATE FUNCTION apply(calls jsonb, locks text[], news text) RETURNS jsonb ${REFUSE};
CREATE FUNCTION perform_call(op text, a jsonb) RETURNS jsonb ${REFUSE};
CREATE FUNCTION commit_run(c jsonb) RETURNS boolean ${REFUSE};
`;
