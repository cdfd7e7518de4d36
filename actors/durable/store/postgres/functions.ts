// The store's operations, in PL/pgSQL. A whole batch of calls is one statement, so it costs one round
// trip and one commit, works through a transaction pooler, and a node that stalls holds no lock.
// They follow `../rules.ts`.

import { PAGE } from '../pages.js';
import { FORMAT, LARGEST_ANSWER, LARGEST_SYNC, OUTDATED } from '../store.js';

const ENTRY =
  'seq bigint, kind text, key bigint, name text, state text, detail float8, since float8, at float8, value text, fingerprint text';

/** The batch must be sent again, in a transaction that is READ COMMITTED. */
export const WRONG_ISOLATION = 'CB001';

/** The rows that make one page, out of those that `query` gives in the order of `key`. */
const pageOf = (query: string, key: string, text: string): string => `(
  SELECT coalesce(jsonb_agg(to_jsonb(p) - 'run' - 'before' ORDER BY ${key}), '[]') FROM (
    SELECT *, sum(coalesce(octet_length(${text}), 0) + ${PAGE.overhead})
      OVER (ORDER BY ${key} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS before
    FROM (${query} ORDER BY ${key} LIMIT ${PAGE.size / PAGE.overhead}) rows
  ) p WHERE coalesce(before, 0) < ${PAGE.size})`;

const IN_QUEUE = `workflow = q.name AND version = q.number AND (parent IS NOT NULL) = q.is_child
  AND owner IS DISTINCT FROM me`;

const REFUSE = `LANGUAGE plpgsql AS $$ BEGIN RAISE EXCEPTION '${OUTDATED}'; END $$`;

/** They belong to today's format. A migration drops those of the format before, and makes these. */
export const FUNCTIONS = `
CREATE FUNCTION now_ms() RETURNS float8 LANGUAGE sql
  AS $$ SELECT pg_catalog.date_part('epoch', pg_catalog.clock_timestamp()) * 1000 $$;

CREATE FUNCTION create_run(run jsonb) RETURNS text LANGUAGE plpgsql AS $$
DECLARE made bigint; t float8 := now_ms();
BEGIN
  INSERT INTO runs (id, workflow, version, parent, seed, trace, format, created_at, available_at)
    VALUES (run->>'id', run->>'workflow', (run->>'version')::bigint, run->>'parent', run->>'seed',
      run->>'trace', ${FORMAT}, t, t)
    ON CONFLICT (id) DO NOTHING RETURNING number INTO made;
  IF made IS NULL THEN RETURN (SELECT workflow FROM runs WHERE id = run->>'id'); END IF;
  INSERT INTO payloads (run, input) VALUES (made, create_run.run->>'input');
  RETURN NULL;
END $$;

CREATE FUNCTION send_post(post jsonb) RETURNS text LANGUAGE plpgsql AS $$
DECLARE r runs; t float8 := now_ms(); is_retry boolean := post->>'kind' = 'retry';
BEGIN
  SELECT * INTO r FROM runs WHERE id = post->>'to' FOR UPDATE;
  IF NOT FOUND OR (is_retry AND r.state <> 'faulted') OR (NOT is_retry AND r.ended_at IS NOT NULL) THEN
    RETURN r.state;
  END IF;
  INSERT INTO messages VALUES (r.number, r.mail + 1, t, post->>'kind', post->>'type', post->>'payload');
  UPDATE runs SET mail = mail + 1, ended_at = NULL, state = CASE WHEN is_retry THEN 'running' ELSE state END,
    available_at = CASE WHEN owner IS NULL THEN least(available_at, t) ELSE available_at END
    WHERE number = r.number;
  IF is_retry THEN UPDATE payloads SET outcome = NULL WHERE run = r.number; END IF;
  RETURN r.state;
END $$;

CREATE FUNCTION add_entries(n bigint, list jsonb) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO entries SELECT n, e.* FROM jsonb_to_recordset(list) AS e (${ENTRY});
END $$;

CREATE FUNCTION add_messages(n bigint, list jsonb) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO messages SELECT n, m.* FROM jsonb_to_recordset(list)
    AS m (number bigint, at float8, kind text, type text, payload text);
END $$;

CREATE FUNCTION entries_of(n bigint, first bigint) RETURNS jsonb LANGUAGE plpgsql AS $$
BEGIN
  RETURN ${pageOf('SELECT * FROM entries WHERE run = n AND seq >= first', 'seq', 'value')};
END $$;

CREATE FUNCTION messages_of(n bigint, after bigint) RETURNS jsonb LANGUAGE plpgsql AS $$
BEGIN
  RETURN ${pageOf('SELECT * FROM messages WHERE run = n AND number > after', 'number', 'payload')};
END $$;

CREATE FUNCTION summary_of(r runs) RETURNS jsonb LANGUAGE sql AS $$
  SELECT jsonb_build_object('id', r.id, 'workflow', r.workflow, 'version', r.version, 'state', r.state,
    'parent', r.parent, 'createdAt', r.created_at, 'endedAt', r.ended_at,
    'wakeAt', CASE WHEN r.owner IS NULL THEN r.available_at END) $$;

CREATE FUNCTION release_run(n bigint, p jsonb) RETURNS void LANGUAGE plpgsql AS $$
DECLARE t float8 := now_ms();
BEGIN
  CASE p->>'kind'
  WHEN 'park' THEN
    UPDATE runs SET owner = NULL, problem = p->>'problem',
      available_at = CASE WHEN mail > (p->>'seen')::bigint THEN t ELSE (p->>'until')::float8 END WHERE number = n;
  WHEN 'finish' THEN
    UPDATE runs SET owner = NULL, available_at = NULL, state = p->>'state', ended_at = t WHERE number = n;
    UPDATE payloads SET outcome = p->>'outcome' WHERE run = n;
  WHEN 'renew' THEN
    UPDATE runs SET owner = NULL, available_at = t, started_at = NULL, seed = p->>'seed', format = ${FORMAT}
      WHERE number = n;
    UPDATE payloads SET input = p->>'input' WHERE run = n;
    DELETE FROM entries WHERE run = n;
  END CASE;
END $$;

CREATE FUNCTION kill_run(target text, outcome text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE root runs; r runs; numbers bigint[]; place int := 1;
BEGIN
  SELECT * INTO root FROM runs WHERE id = target FOR UPDATE;
  IF NOT FOUND OR root.ended_at IS NOT NULL THEN RETURN root.state; END IF;
  numbers := ARRAY[root.number];
  WHILE place <= cardinality(numbers) LOOP
    UPDATE runs SET epoch = epoch + 1, problem = NULL WHERE number = numbers[place] RETURNING * INTO r;
    PERFORM release_run(r.number, jsonb_build_object('kind', 'finish', 'state', 'cancelled', 'outcome', outcome));
    numbers := numbers || ARRAY(SELECT number FROM runs
      WHERE parent = r.id AND ended_at IS NULL AND created_at >= r.created_at ORDER BY id FOR UPDATE);
    place := place + 1;
  END LOOP;
  PERFORM send_post(jsonb_build_object('to', root.parent, 'kind', 'cancelled', 'type', target, 'payload', outcome));
  RETURN root.state;
END $$;

CREATE FUNCTION commit_claim(c jsonb) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE n bigint; item jsonb; turn bigint := c->>'serial';
BEGIN
  -- Never a lower serial: a commit on a connection that was given up may arrive after later ones.
  UPDATE runs SET serial = turn, takeovers = CASE WHEN c->>'isProgress' = 'true' THEN 0 ELSE takeovers END
    WHERE id = c->>'id' AND epoch = (c->>'epoch')::bigint AND seed = coalesce(c->>'seed', seed)
      AND coalesce(owner, '') <> '' AND (serial < turn OR turn < 0)
    RETURNING number INTO n;
  IF n IS NULL THEN
    RETURN EXISTS (SELECT FROM runs WHERE id = c->>'id' AND epoch = (c->>'epoch')::bigint AND serial = turn
      AND seed IN (coalesce(c->>'seed', seed), c->'release'->>'seed'));
  END IF;
  IF c->'entries' <> '[]' THEN PERFORM add_entries(n, c->'entries'); END IF;
  IF c ? 'consumed' THEN
    DELETE FROM messages WHERE run = n
      AND number = ANY (ARRAY(SELECT jsonb_array_elements_text(c->'consumed')::bigint));
  END IF;
  IF c ? 'restored' THEN PERFORM add_messages(n, c->'restored'); END IF;
  IF c ? 'snapshot' THEN UPDATE payloads SET snapshot = c->>'snapshot' WHERE run = n; END IF;
  IF c ? 'creates' THEN
    FOR item IN SELECT jsonb_array_elements(c->'creates') LOOP
      IF create_run(item) IS NOT NULL THEN
        PERFORM send_post(jsonb_build_object('to', c->'id', 'kind', 'conflict', 'type', item->'id'));
      END IF;
    END LOOP;
  END IF;
  IF c->'sends' <> '[]' THEN PERFORM send_post(value) FROM jsonb_array_elements(c->'sends'); END IF;
  IF c ? 'release' THEN PERFORM release_run(n, c->'release'); END IF;
  RETURN true;
END $$;

-- Commits that only add entries, in one statement. If any is a repeat or stale, each is asked for its own answer.
CREATE FUNCTION commit_entries(list jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE made int;
BEGIN
  WITH held AS (
    UPDATE runs r SET serial = c.serial, takeovers = CASE WHEN c."isProgress" THEN 0 ELSE takeovers END
      FROM jsonb_to_recordset(list)
        AS c (id text, epoch bigint, seed text, serial bigint, "isProgress" boolean, entries jsonb)
      WHERE r.id = c.id AND r.epoch = c.epoch AND r.seed = coalesce(c.seed, r.seed)
        AND coalesce(owner, '') <> '' AND r.serial + 1 = c.serial
      RETURNING r.number, c.entries
  ), added AS (
    INSERT INTO entries SELECT number, e.* FROM held, jsonb_to_recordset(held.entries) AS e (${ENTRY})
  ) SELECT count(*) INTO made FROM held;
  IF made = jsonb_array_length(list) THEN RETURN to_jsonb(array_fill(true, ARRAY[made])); END IF;
  RETURN (SELECT jsonb_agg(commit_claim(value)) FROM jsonb_array_elements(list));
END $$;

CREATE FUNCTION queues_of(s jsonb) RETURNS TABLE (name text, number bigint, is_child boolean) LANGUAGE sql STABLE AS $$
  SELECT substr(key, strpos(key, ':') + 1), split_part(key, ':', 1)::bigint, is_child FROM (
    SELECT value AS key, false AS is_child FROM jsonb_array_elements_text(s->'workflows')
    UNION SELECT value, true FROM jsonb_array_elements_text((s->'workflows') || (s->'children'))) keys $$;

CREATE FUNCTION sync(s jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE t float8 := now_ms(); me text := s->>'owner'; most bigint := s->>'limit'; held jsonb; due bigint[]; n bigint;
  claims jsonb[] := '{}'; item jsonb; size bigint := 0; soonest float8;
BEGIN
  SELECT coalesce(jsonb_agg(jsonb_build_array(id, epoch, mail)), '[]') INTO held FROM runs
    WHERE owner = me AND (s->'workflows') || (s->'children') <> '[]';
  due := ARRAY(SELECT head.number FROM queues_of(s) q, LATERAL (
      SELECT runs.number, available_at FROM runs WHERE ${IN_QUEUE} AND available_at <= t
      ORDER BY available_at LIMIT most FOR UPDATE SKIP LOCKED
    ) head ORDER BY available_at, head.number LIMIT most);
  -- In statements of their own, which see all that was committed before the rows were locked.
  FOREACH n IN ARRAY due LOOP
    EXIT WHEN size > ${LARGEST_SYNC};
    item := claim(n, me, t, (s->>'lease')::float8);
    claims := array_append(claims, item);
    size := size + pg_column_size(item);
  END LOOP;
  IF cardinality(claims) < cardinality(due) THEN soonest := t;
  ELSIF cardinality(claims) < most THEN
    SELECT min(available_at) INTO soonest FROM queues_of(s) q, LATERAL (
      SELECT available_at FROM runs WHERE ${IN_QUEUE} AND available_at > t ORDER BY available_at LIMIT 1) head;
  END IF;
  RETURN jsonb_build_object('now', t, 'held', held, 'claims', claims, 'next', soonest);
END $$;

CREATE FUNCTION claim(n bigint, me text, t float8, lease float8) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE r runs; p payloads; size bigint;
BEGIN
  UPDATE runs SET takeovers = takeovers + (owner IS NOT NULL)::int, owner = me, epoch = epoch + 1, serial = 0,
    state = 'running', problem = NULL, started_at = coalesce(started_at, t), available_at = t + lease
    WHERE number = n RETURNING * INTO r;
  SELECT * INTO p FROM payloads WHERE run = n;
  size := coalesce((SELECT seq + 1 FROM entries WHERE run = n ORDER BY seq DESC LIMIT 1), 0);
  RETURN jsonb_build_object('id', r.id, 'workflow', r.workflow, 'version', r.version, 'input', p.input,
    'seed', r.seed, 'parent', r.parent, 'epoch', r.epoch, 'startedAt', r.started_at, 'takeovers', r.takeovers,
    'trace', r.trace, 'snapshot', p.snapshot, 'mail', r.mail, 'length', size, 'format', r.format);
END $$;

CREATE FUNCTION list_runs(f jsonb) RETURNS jsonb LANGUAGE plpgsql SET plan_cache_mode = force_custom_plan AS $$
DECLARE w text := f->>'workflow'; s text := f->>'state'; p text := f->>'parent'; most bigint := f->>'limit';
  after_at float8 := f->'after'->>'createdAt'; after_id text := f->'after'->>'id';
BEGIN
  RETURN (SELECT coalesce(jsonb_agg(summary_of(r) ORDER BY created_at DESC, id DESC), '[]') FROM (
    SELECT * FROM runs WHERE (w IS NULL OR workflow = w) AND (s IS NULL OR state = s) AND (p IS NULL OR parent = p)
      AND (after_id IS NULL OR (created_at, id) < (after_at, after_id))
      ORDER BY created_at DESC, id DESC LIMIT most) r);
END $$;

CREATE FUNCTION prune(age float8, most bigint) RETURNS int LANGUAGE plpgsql AS $$
DECLARE before float8 := now_ms() - age; old bigint[];
BEGIN
  old := ARRAY(SELECT number FROM runs WHERE ended_at <= before LIMIT most FOR UPDATE SKIP LOCKED);
  DELETE FROM entries WHERE run = ANY (old);
  DELETE FROM messages WHERE run = ANY (old);
  DELETE FROM payloads WHERE run = ANY (old);
  DELETE FROM runs WHERE number = ANY (old);
  RETURN cardinality(old);
END $$;

CREATE FUNCTION cursor_of(schedule text) RETURNS float8 LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO schedules VALUES (schedule, now_ms()) ON CONFLICT DO NOTHING;
  RETURN (SELECT last FROM schedules WHERE name = schedule);
END $$;

CREATE FUNCTION tick(schedule text, at float8, run jsonb) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  PERFORM cursor_of(schedule);
  UPDATE schedules SET last = at WHERE name = schedule AND last < at;
  IF NOT FOUND THEN RETURN false; END IF;
  PERFORM create_run(run);
  RETURN true;
END $$;

CREATE FUNCTION load_run(d jsonb) RETURNS text LANGUAGE plpgsql AS $$
DECLARE n bigint;
BEGIN
  INSERT INTO runs (id, workflow, version, parent, format, state, seed, created_at, started_at, ended_at,
      available_at, epoch, takeovers, mail, problem, trace)
    SELECT * FROM jsonb_to_record(d->'run') AS r (id text, workflow text, version bigint, parent text, format int,
      state text, seed text, "createdAt" float8, "startedAt" float8, "endedAt" float8, "availableAt" float8,
      epoch bigint, takeovers bigint, mail bigint, problem text, trace text)
    ON CONFLICT (id) DO NOTHING RETURNING number INTO n;
  IF n IS NULL THEN
    RETURN (SELECT CASE WHEN created_at = (d->'run'->>'createdAt')::float8 THEN 'present' ELSE 'conflict' END
      FROM runs WHERE id = d->'run'->>'id');
  END IF;
  INSERT INTO payloads VALUES (n, d->'run'->>'input', d->'run'->>'outcome', d->'run'->>'snapshot');
  PERFORM add_entries(n, d->'history'), add_messages(n, d->'inbox');
  RETURN 'copied';
END $$;

CREATE FUNCTION make_call(op text, a jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE word text := a #>> '{}';
BEGIN
  CASE op
  WHEN 'entries' THEN RETURN commit_entries(a);
  WHEN 'create' THEN RETURN to_jsonb(create_run(a));
  WHEN 'send' THEN RETURN to_jsonb(send_post(a));
  WHEN 'kill' THEN RETURN to_jsonb(kill_run(a->>'id', a->>'outcome'));
  WHEN 'block' THEN
    UPDATE runs SET problem = a->>'problem', available_at = (a->>'until')::float8
      WHERE id = a->>'id' AND epoch = (a->>'epoch')::bigint AND owner IS NULL AND ended_at IS NULL;
  WHEN 'sync' THEN RETURN sync(a);
  WHEN 'renew' THEN
    UPDATE runs SET available_at = now_ms() + (a->>'lease')::float8
      WHERE number = ANY (ARRAY(SELECT number FROM runs WHERE owner = a->>'owner' ORDER BY id FOR UPDATE));
  WHEN 'mail' THEN RETURN messages_of((SELECT number FROM runs WHERE id = a->>'id'), (a->>'after')::bigint);
  WHEN 'get' THEN
    RETURN (SELECT coalesce(jsonb_agg(
        summary_of(r) || to_jsonb(p) - 'run' || jsonb_build_object('problem', r.problem) ORDER BY ordinality), '[]')
      FROM jsonb_array_elements_text(a) WITH ORDINALITY
      JOIN runs r ON r.id = value JOIN payloads p ON p.run = r.number);
  WHEN 'settled' THEN
    RETURN (SELECT coalesce(jsonb_agg(value), '[]') FROM jsonb_array_elements_text(a)
      WHERE (SELECT ended_at IS NULL AND problem IS NULL FROM runs WHERE id = value) IS NOT TRUE);
  WHEN 'list' THEN RETURN list_runs(a);
  WHEN 'history' THEN RETURN entries_of((SELECT number FROM runs WHERE id = a->>'id'), (a->>'from')::bigint);
  WHEN 'prune' THEN RETURN to_jsonb(prune((a->>'age')::float8, (a->>'limit')::bigint));
  WHEN 'unblock' THEN
    UPDATE runs SET problem = NULL, available_at = now_ms()
      WHERE problem IS NOT NULL AND a ? (version || ':' || workflow);
  WHEN 'cursor' THEN RETURN to_jsonb(cursor_of(word));
  WHEN 'tick' THEN RETURN to_jsonb(tick(a->>'name', (a->>'at')::float8, a->'run'));
  WHEN 'load' THEN RETURN to_jsonb(load_run(a));
  WHEN 'loadCursor' THEN
    INSERT INTO schedules VALUES (a->>'name', (a->>'last')::float8)
      ON CONFLICT (name) DO UPDATE SET last = greatest(schedules.last, excluded.last);
  END CASE;
  RETURN NULL;
END $$;

-- Plans are cached while the tables are still small, so they must not be allowed to scan.
CREATE FUNCTION apply_batch(calls jsonb, locks text[], news text) RETURNS jsonb LANGUAGE plpgsql
  SET search_path FROM CURRENT SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off
  SET jit = off SET extra_float_digits = 1 SET plan_cache_mode = force_generic_plan AS $$
DECLARE item jsonb; result jsonb; results jsonb[] := '{}'; size bigint := 0;
BEGIN
  -- Each statement must see what was committed before its locks were granted.
  IF current_setting('transaction_isolation') <> 'read committed' THEN RAISE SQLSTATE '${WRONG_ISOLATION}'; END IF;
  IF current_setting('synchronous_commit') = 'off' THEN PERFORM set_config('synchronous_commit', 'on', true); END IF;
  -- In one order, so that the batches of two nodes do not deadlock.
  PERFORM FROM runs WHERE id = ANY (locks) ORDER BY id FOR UPDATE;
  FOR item IN SELECT jsonb_array_elements(calls) LOOP
    IF item->>0 = 'commit' THEN result := to_jsonb(commit_claim(item->1));
    ELSE result := make_call(item->>0, item->1);
    END IF;
    results := array_append(results, result);
    IF item->>0 IN ('history', 'mail', 'get') THEN
      size := size + pg_column_size(result);
      EXIT WHEN size > ${LARGEST_ANSWER};
    END IF;
  END LOOP;
  IF news IS NOT NULL THEN PERFORM pg_notify(current_schema(), news); END IF;
  RETURN to_jsonb(results);
END $$;

-- What a node of format 1 calls, and what a batch of its own calls next if it has waited for the migration.
CREATE FUNCTION apply(calls jsonb, locks text[], news text) RETURNS jsonb ${REFUSE};
CREATE FUNCTION perform_call(op text, a jsonb) RETURNS jsonb ${REFUSE};
CREATE FUNCTION commit_run(c jsonb) RETURNS boolean ${REFUSE};
`;
