// The store's operations, in PL/pgSQL. A whole batch of calls is one statement, so it costs one round
// trip and one commit, works through a transaction pooler, and a node that stalls holds no lock.
// They follow `../rules.ts`.

import { PAGE } from '../pages.js';
import { FORMAT, LARGEST_ANSWER, LARGEST_SYNC, OUTDATED } from '../store.js';
import { Place } from '../tables.js';

const ENTRY =
  'seq bigint, kind text, key bigint, name text, state text, detail float8, since float8, at float8, value text, fingerprint text';

/** The batch must be sent again, in a transaction that is READ COMMITTED. */
export const WRONG_ISOLATION = 'CB001';

/** What a batch does before its calls. */
export const Prelude = { EmptiesOutbox: 1, LocksGates: 2 } as const;

/** The rows that make one page, out of those that `query` gives in the order of `key`. */
const pageOf = (query: string, key: string, text: string): string => `(
  SELECT coalesce(jsonb_agg(to_jsonb(p) - 'run' - 'before' ORDER BY ${key}), '[]') FROM (
    SELECT *, sum(coalesce(octet_length(${text}), 0) + ${PAGE.overhead})
      OVER (ORDER BY ${key} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS before
    FROM (${query} ORDER BY ${key} LIMIT ${PAGE.size / PAGE.overhead}) rows
  ) p WHERE coalesce(before, 0) < ${PAGE.size})`;

const IN_QUEUE = `workflow = q.name AND version = q.number AND (parent IS NOT NULL) = q.is_child
  AND actor_version <= coalesce((s->'actors'->>q.name)::bigint, 0) AND owner IS DISTINCT FROM me`;

/** The first runs of the queue `q` that are due, and that are ranked. */
const candidates = (condition: string, order: string): string => `SELECT * FROM (
  SELECT runs.number, coalesce(available_at, ripe_at) AS since, CASE WHEN state = 'pending' THEN priority ELSE 0 END AS rank
  FROM runs WHERE ${IN_QUEUE} AND ${condition} ORDER BY ${order} LIMIT most FOR UPDATE SKIP LOCKED) first`;
const DUE = candidates('available_at <= t', 'available_at');
const RANKED = candidates(`place = ${Place.Ranked}`, 'priority DESC, runs.number');
const dueOf = (query: string): string =>
  `ARRAY(SELECT head.number FROM queues_of(s) q, LATERAL (${query}) head ORDER BY rank DESC, since, head.number LIMIT most)`;

const TAGGED = `number IN (SELECT run FROM tags WHERE name = tag AND value = text_of_tag)
  AND (SELECT jsonb_object_agg(name, value) FROM tags WHERE run = runs.number) @> wanted`;
const listOf = (condition: string): string => `(
  SELECT coalesce(jsonb_agg(summary_of(r) ORDER BY created_at DESC, id DESC), '[]') FROM (
    SELECT * FROM runs WHERE (w IS NULL OR workflow = w) AND (s IS NULL OR state = s) AND (p IS NULL OR parent = p)
      AND actor_version = 0
      AND (after_id IS NULL OR (created_at, id) < (after_at, after_id)) AND ${condition}
      ORDER BY created_at DESC, id DESC LIMIT most) r)`;

const REFUSE = `LANGUAGE plpgsql AS $$ BEGIN RAISE EXCEPTION '${OUTDATED}'; END $$`;

/** They belong to today's format. A migration drops those of the format before, and makes these. */
export const FUNCTIONS = `
CREATE FUNCTION now_ms() RETURNS float8 LANGUAGE sql
  AS $$ SELECT pg_catalog.date_part('epoch', pg_catalog.clock_timestamp()) * 1000 $$;

CREATE FUNCTION create_run(run jsonb) RETURNS text LANGUAGE plpgsql AS $$
DECLARE made bigint; t float8 := now_ms(); g gates; ripe float8 := t + coalesce((run->>'delay')::float8, 0);
  rank float8 := coalesce((run->>'priority')::float8, 0); stand int := ${Place.None};
BEGIN
  IF run ? 'application' THEN
    IF EXISTS (SELECT FROM runs WHERE id = run->>'id') THEN RETURN (SELECT workflow FROM runs WHERE id = run->>'id'); END IF;
    g := join_gate(run->>'workflow', run->'application', false);
    stand := ${Place.Waiting};
  ELSIF rank <> 0 AND ripe = t THEN stand := ${Place.Ranked};
  END IF;
  INSERT INTO runs (id, workflow, version, parent, seed, trace, format, created_at, available_at, ripe_at, priority, place,
      gate, timeout)
    VALUES (run->>'id', run->>'workflow', (run->>'version')::bigint, run->>'parent', run->>'seed', run->>'trace', ${FORMAT},
      t, CASE WHEN stand = ${Place.None} THEN ripe END, ripe, rank, stand, g.number, (run->>'timeout')::float8)
    ON CONFLICT (id) DO NOTHING RETURNING number INTO made;
  IF made IS NULL THEN
    IF g.number IS NOT NULL THEN PERFORM leave_gate(g.number, false); END IF;
    RETURN (SELECT workflow FROM runs WHERE id = run->>'id');
  END IF;
  INSERT INTO payloads (run, input) VALUES (made, create_run.run->>'input');
  IF run ? 'tags' THEN INSERT INTO tags SELECT made, key, value FROM jsonb_each_text(create_run.run->'tags'); END IF;
  IF g.number IS NOT NULL THEN PERFORM advance_gate(g, t); END IF;
  RETURN NULL;
END $$;

CREATE FUNCTION send_post(post jsonb) RETURNS text LANGUAGE plpgsql AS $$
DECLARE r runs; t float8 := now_ms(); is_retry boolean := post->>'kind' = 'retry'; must_wait boolean;
BEGIN
  SELECT * INTO r FROM runs WHERE id = post->>'to' FOR UPDATE;
  IF NOT FOUND OR (is_retry AND r.state <> 'faulted') OR (NOT is_retry AND r.ended_at IS NOT NULL) THEN
    RETURN r.state;
  END IF;
  must_wait := r.state = 'pending' AND r.owner IS NULL
    AND (r.place IN (${Place.Waiting}, ${Place.Ranked}) OR coalesce(r.available_at, t) > t);
  IF must_wait AND post->>'kind' = 'cancel' THEN RETURN kill_run(r.id, post->>'payload'); END IF;
  INSERT INTO messages
    VALUES (r.number, r.mail + 1, coalesce((post->>'at')::float8, t), post->>'kind', post->>'type', post->>'payload');
  UPDATE runs SET mail = mail + 1,
    available_at = CASE WHEN owner IS NULL AND NOT must_wait THEN least(available_at, t) ELSE available_at END
    WHERE number = r.number;
  IF is_retry THEN
    UPDATE runs SET state = 'running', ended_at = NULL, place = ${Place.Retried}, ripe_at = t, deadline = NULL
      WHERE number = r.number;
    UPDATE payloads SET outcome = NULL WHERE run = r.number;
  END IF;
  RETURN r.state;
END $$;

CREATE FUNCTION add_progress(n bigint, list jsonb) RETURNS void LANGUAGE plpgsql AS $$
DECLARE last bigint := coalesce((SELECT number FROM progress WHERE run = n ORDER BY number DESC LIMIT 1), -1);
BEGIN
  INSERT INTO progress SELECT n, last + ordinality, value FROM jsonb_array_elements_text(list) WITH ORDINALITY;
END $$;

CREATE FUNCTION progress_of(target text, first bigint) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE r runs;
BEGIN
  -- The state first: a run that is seen to have ended has all its values.
  SELECT * INTO r FROM runs WHERE id = target;
  RETURN jsonb_build_object('state', r.state, 'values', (SELECT coalesce(jsonb_agg(value - 'number'), '[]')
    FROM jsonb_array_elements(${pageOf('SELECT * FROM progress WHERE run = r.number AND number >= first', 'number', 'value')})));
END $$;

CREATE FUNCTION details_of(n bigint) RETURNS jsonb LANGUAGE plpgsql AS $$
BEGIN
  RETURN jsonb_build_object('tags', (SELECT coalesce(jsonb_object_agg(name, value), '{}') FROM tags WHERE run = n),
    'progress', (SELECT value FROM progress WHERE run = n ORDER BY number DESC LIMIT 1));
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
DECLARE t float8 := now_ms(); at_gate bigint; stand int; is_actor boolean;
BEGIN
  CASE p->>'kind'
  WHEN 'park' THEN
    UPDATE runs SET owner = NULL, problem = p->>'problem', is_passed = is_passed OR serial > 0,
      available_at = CASE WHEN mail > (p->>'seen')::bigint THEN t ELSE (p->>'until')::float8 END WHERE number = n
      RETURNING actor_version > 0 INTO is_actor;
    IF is_actor THEN
      DELETE FROM entries WHERE run = n;
      PERFORM delete_vacant(ARRAY[n]);
    END IF;
  WHEN 'finish' THEN
    UPDATE runs r SET owner = NULL, available_at = NULL, state = p->>'state', ended_at = t, gate = NULL, place = ${Place.None}
      FROM runs was WHERE r.number = n AND was.number = n RETURNING was.gate, was.place INTO at_gate, stand;
    UPDATE payloads SET outcome = p->>'outcome' WHERE run = n;
    IF at_gate IS NOT NULL THEN PERFORM leave_gate(at_gate, stand = ${Place.Holding}); END IF;
  WHEN 'queue' THEN PERFORM queue_run(n, p);
  WHEN 'renew' THEN
    UPDATE runs SET owner = NULL, available_at = t, started_at = NULL, seed = p->>'seed', format = ${FORMAT}
      WHERE number = n;
    UPDATE payloads SET input = p->>'input' WHERE run = n;
    DELETE FROM entries WHERE run = n;
  END CASE;
END $$;

CREATE FUNCTION kill_run(target text, outcome text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE root runs; r runs; numbers bigint[]; index int := 1;
BEGIN
  SELECT * INTO root FROM runs WHERE id = target FOR UPDATE;
  IF NOT FOUND OR root.ended_at IS NOT NULL THEN RETURN root.state; END IF;
  numbers := ARRAY[root.number];
  WHILE index <= cardinality(numbers) LOOP
    UPDATE runs SET epoch = epoch + 1, problem = NULL WHERE number = numbers[index] RETURNING * INTO r;
    PERFORM release_run(r.number, jsonb_build_object('kind', 'finish', 'state', 'cancelled', 'outcome', outcome));
    numbers := numbers || ARRAY(SELECT number FROM runs
      WHERE parent = r.id AND ended_at IS NULL AND created_at >= r.created_at ORDER BY id FOR UPDATE);
    index := index + 1;
  END LOOP;
  PERFORM send_post(jsonb_build_object('to', root.parent, 'kind', 'cancelled', 'type', target, 'payload', outcome));
  RETURN root.state;
END $$;

CREATE FUNCTION commit_claim(c jsonb) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE n bigint; item jsonb; turn bigint := c->>'serial'; other text;
BEGIN
  -- Never a lower serial: a commit on a connection that was given up may arrive after later ones.
  UPDATE runs SET serial = turn, takeovers = CASE WHEN c->>'isProgress' = 'true' THEN 0 ELSE takeovers END,
    is_passed = is_passed AND c->>'isProgress' <> 'true'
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
  IF c ? 'replies' THEN
    FOR item IN SELECT jsonb_array_elements(c->'replies') LOOP
      UPDATE receipts SET threw = (item->'threw' = 'true')::int, value = item->>'value',
        expires_at = now_ms() + (item->>'keep')::float8
        WHERE run = n AND message = (item->>'message')::bigint AND value IS NULL;
    END LOOP;
  END IF;
  IF c ? 'progress' THEN PERFORM add_progress(n, c->'progress'); END IF;
  IF c ?| '{through,actorVersion,failures}' THEN PERFORM commit_actor(n, c); END IF;
  IF c ? 'creates' THEN
    FOR item IN SELECT jsonb_array_elements(c->'creates') LOOP
      other := create_run(item);
      IF other IS NOT NULL AND (item->>'parent' IS NOT NULL OR other <> item->>'workflow') THEN
        PERFORM send_post(jsonb_build_object('to', c->'id', 'kind', 'conflict', 'type', item->'id'));
      END IF;
    END LOOP;
  END IF;
  IF c->'sends' <> '[]' THEN
    FOR item IN SELECT jsonb_array_elements(c->'sends') LOOP
      other := send_post(item);
      IF item->>'kind' = 'message' AND coalesce(other, '') NOT IN ('pending', 'running') THEN
        PERFORM send_post(jsonb_build_object('to', c->'id', 'kind', 'faulted', 'type', item->'to', 'payload', item->'type'));
      END IF;
    END LOOP;
  END IF;
  IF c->'posts' <> '[]' THEN PERFORM post(value) FROM jsonb_array_elements(c->'posts'); END IF;
  IF c ? 'release' THEN PERFORM release_run(n, c->'release'); END IF;
  RETURN true;
END $$;

-- Commits that only add entries, in one statement. If any is a repeat or stale, each is asked for its own answer.
CREATE FUNCTION commit_entries(list jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE made int;
BEGIN
  WITH held AS (
    UPDATE runs r SET serial = c.serial, takeovers = CASE WHEN c."isProgress" THEN 0 ELSE takeovers END,
      is_passed = is_passed AND NOT c."isProgress"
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
  claims jsonb[] := '{}'; item jsonb; size bigint := 0; soonest float8; made int := 0; at_gate bigint; sweep_at float8;
BEGIN
  IF s ? 'actors' THEN
    sweep_at := sweep(t);
    -- What that has posted is due.
    t := now_ms();
  END IF;
  SELECT coalesce(jsonb_agg(jsonb_build_array(id, epoch, mail)), '[]') INTO held FROM runs
    WHERE owner = me AND (s->'workflows') || (s->'children') <> '[]';
  IF EXISTS (SELECT FROM runs WHERE place = ${Place.Ranked}) THEN due := ${dueOf(`${DUE} UNION ALL ${RANKED}`)};
  ELSE due := ${dueOf(DUE)};
  END IF;
  -- In statements of their own, which see all that was committed before the rows were locked.
  WHILE made < least(cardinality(due), most) AND size <= ${LARGEST_SYNC} LOOP
    made := made + 1;
    SELECT * INTO item, at_gate FROM claim(due[made], s, t);
    claims := array_append(claims, item);
    size := size + pg_column_size(item);
    CONTINUE WHEN at_gate IS NULL;
    n := admit_run(at_gate, t);
    IF EXISTS (SELECT FROM runs WHERE number = n AND available_at <= t AND (s->'workflows' ? (version || ':' || workflow)
      OR (parent IS NOT NULL AND s->'children' ? (version || ':' || workflow)))) THEN due := due || n;
    END IF;
  END LOOP;
  IF made < least(cardinality(due), most) THEN soonest := t;
  ELSIF made < most THEN
    SELECT min(available_at) INTO soonest FROM queues_of(s) q, LATERAL (
      SELECT available_at FROM runs WHERE ${IN_QUEUE} AND available_at > t ORDER BY available_at LIMIT 1) head;
  END IF;
  RETURN jsonb_build_object('now', t, 'held', held, 'claims', claims, 'next', least(soonest, sweep_at));
END $$;

-- "at_gate" is the gate that must count the run as admitted, if it has waited there.
CREATE FUNCTION claim(n bigint, s jsonb, t float8, OUT claimed jsonb, OUT at_gate bigint) LANGUAGE plpgsql AS $$
DECLARE r runs; p payloads; size bigint; is_starting boolean; needs_place boolean; is_fresh boolean;
  code text := coalesce(s->>'build', '');
BEGIN
  SELECT * INTO r FROM runs WHERE number = n;
  IF r.place = ${Place.Waiting} THEN
    at_gate := r.gate;
    PERFORM lock_gates();
  END IF;
  is_starting := r.state = 'pending' OR r.place = ${Place.Retried};
  needs_place := is_starting AND r.gate IS NULL AND coalesce(s->'limited' ? (r.version || ':' || r.workflow), false);
  is_fresh := r.started_at IS NULL OR (NOT r.is_passed AND r.build IS NOT DISTINCT FROM code);
  IF NOT needs_place THEN
    r.started_at := coalesce(r.started_at, t);
    r.deadline := coalesce(r.deadline, t + r.timeout);
    r.build := code;
    r.is_passed := NOT is_fresh;
  END IF;
  UPDATE runs SET takeovers = takeovers + (owner IS NOT NULL)::int, owner = s->>'owner', epoch = epoch + 1, serial = 0,
    state = CASE WHEN needs_place THEN 'pending' ELSE 'running' END, problem = NULL, available_at = t + (s->>'lease')::float8,
    place = CASE WHEN gate IS NULL THEN ${Place.None} ELSE ${Place.Holding} END,
    started_at = r.started_at, deadline = r.deadline, build = r.build, is_passed = r.is_passed
    WHERE number = n RETURNING epoch, takeovers INTO r.epoch, r.takeovers;
  SELECT * INTO p FROM payloads WHERE run = n;
  size := coalesce((SELECT seq + 1 FROM entries WHERE run = n ORDER BY seq DESC LIMIT 1), 0);
  claimed := jsonb_build_object('id', r.id, 'workflow', r.workflow, 'version', r.version, 'input', p.input,
    'seed', r.seed, 'parent', r.parent, 'epoch', r.epoch, 'startedAt', coalesce(r.started_at, t), 'takeovers', r.takeovers,
    'trace', r.trace, 'snapshot', p.snapshot, 'mail', r.mail, 'length', size, 'format', r.format, 'deadline', r.deadline,
    'needsPlace', needs_place, 'isFresh', is_fresh,
    'waited', CASE WHEN is_starting AND NOT needs_place THEN t - coalesce(r.ripe_at, r.created_at) END);
END $$;

CREATE FUNCTION list_runs(f jsonb) RETURNS jsonb LANGUAGE plpgsql SET plan_cache_mode = force_custom_plan AS $$
DECLARE w text := f->>'workflow'; s text := f->>'state'; p text := f->>'parent'; most bigint := f->>'limit';
  after_at float8 := f->'after'->>'createdAt'; after_id text := f->'after'->>'id';
  wanted jsonb := coalesce(f->'tags', '{}'); tag text; text_of_tag text;
BEGIN
  SELECT key, value INTO tag, text_of_tag FROM jsonb_each_text(wanted) LIMIT 1;
  IF FOUND THEN RETURN ${listOf(TAGGED)}; END IF;
  RETURN ${listOf('true')};
END $$;

CREATE FUNCTION prune(age float8, most bigint) RETURNS int LANGUAGE plpgsql AS $$
DECLARE before float8 := now_ms() - age; old bigint[];
BEGIN
  old := ARRAY(SELECT number FROM runs WHERE ended_at <= before LIMIT most FOR UPDATE SKIP LOCKED);
  DELETE FROM entries WHERE run = ANY (old);
  DELETE FROM messages WHERE run = ANY (old);
  DELETE FROM payloads WHERE run = ANY (old);
  DELETE FROM tags WHERE run = ANY (old);
  DELETE FROM progress WHERE run = ANY (old);
  DELETE FROM receipts WHERE run = ANY (old);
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
DECLARE n bigint; g gates; mark text := md5(jsonb_build_array(d->'run'->'id', d->'run'->'createdAt')::text);
BEGIN
  -- An actor may have deleted itself since, and would handle its mail again.
  IF EXISTS (SELECT FROM copies WHERE digest = mark) THEN RETURN 'present'; END IF;
  INSERT INTO runs (id, workflow, version, parent, format, state, seed, created_at, started_at, ended_at,
      available_at, epoch, takeovers, mail, problem, trace, ripe_at, priority, place, timeout, deadline, actor_version)
    SELECT * FROM jsonb_to_record(d->'run') AS r (id text, workflow text, version bigint, parent text, format int,
      state text, seed text, "createdAt" float8, "startedAt" float8, "endedAt" float8, "availableAt" float8,
      epoch bigint, takeovers bigint, mail bigint, problem text, trace text, "ripeAt" float8,
      priority float8, place int, timeout float8, deadline float8, "actorVersion" bigint)
    ON CONFLICT (id) DO NOTHING RETURNING number INTO n;
  IF n IS NULL THEN
    RETURN (SELECT CASE WHEN created_at = (d->'run'->>'createdAt')::float8 THEN 'present' ELSE 'conflict' END
      FROM runs WHERE id = d->'run'->>'id');
  END IF;
  IF d->'run'->'actorVersion' <> '0' THEN INSERT INTO copies VALUES (mark); END IF;
  INSERT INTO payloads VALUES (n, d->'run'->>'input', d->'run'->>'outcome', d->'run'->>'snapshot');
  PERFORM add_entries(n, d->'history'), add_messages(n, d->'inbox'), add_progress(n, d->'progress');
  INSERT INTO tags SELECT n, key, value FROM jsonb_each_text(d->'tags');
  INSERT INTO receipts SELECT n, r.* FROM jsonb_to_recordset(d->'receipts')
    AS r (key text, digest text, message bigint, threw int, value text, "expiresAt" float8);
  IF d ? 'application' THEN
    g := join_gate(d->'run'->>'workflow', d->'application', d->'run'->'place' = '${Place.Holding}');
    UPDATE runs SET gate = g.number, available_at = CASE WHEN place = ${Place.Holding} THEN available_at END WHERE number = n;
    PERFORM advance_gate(g, now_ms());
  END IF;
  RETURN 'copied';
END $$;

CREATE FUNCTION make_call(op text, a jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE word text := a #>> '{}';
BEGIN
  CASE op
  WHEN 'entries' THEN RETURN commit_entries(a);
  WHEN 'create' THEN RETURN to_jsonb(create_run(a));
  WHEN 'send' THEN RETURN to_jsonb(send_post(a));
  WHEN 'deliver' THEN RETURN deliver(a, false);
  WHEN 'answers' THEN RETURN answers_of(a);
  WHEN 'progress' THEN RETURN progress_of(a->>'id', (a->>'from')::bigint);
  WHEN 'details' THEN RETURN details_of((SELECT number FROM runs WHERE id = word));
  WHEN 'declare' THEN PERFORM declare_limit(value->>'workflow', value->'limit') FROM jsonb_array_elements(a);
  WHEN 'backlogs' THEN RETURN backlogs(word::bigint);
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
  WHEN 'origin' THEN
    RETURN (SELECT jsonb_build_object('seed', seed, 'format', format, 'startedAt', started_at,
      'freshFor', CASE WHEN NOT is_passed THEN build END) FROM runs WHERE id = word AND ended_at IS NULL);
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
  ELSE RETURN actor_call(op, a);
  END CASE;
  RETURN NULL;
END $$;

-- Plans are cached while the tables are still small, so they must not be allowed to scan.
CREATE FUNCTION apply_batch(calls jsonb, locks text[], news text, prelude int DEFAULT 0) RETURNS jsonb LANGUAGE plpgsql
  SET search_path FROM CURRENT SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off
  SET jit = off SET extra_float_digits = 1 SET plan_cache_mode = force_generic_plan AS $$
DECLARE item jsonb; result jsonb; results jsonb[] := '{}'; size bigint := 0; posts jsonb[];
BEGIN
  -- Each statement must see what was committed before its locks were granted.
  IF current_setting('transaction_isolation') <> 'read committed' THEN RAISE SQLSTATE '${WRONG_ISOLATION}'; END IF;
  IF current_setting('synchronous_commit') = 'off' THEN PERFORM set_config('synchronous_commit', 'on', true); END IF;
  -- Before any run, or it could deadlock with a batch that moves a line. Gates outlive a limit that is removed.
  IF prelude & ${Prelude.LocksGates} > 0 AND (EXISTS (SELECT FROM limits) OR EXISTS (SELECT FROM runs WHERE gate IS NOT NULL)) THEN
    PERFORM lock_gates();
    -- The store itself may end a run that has not started, and then tells its parent.
    locks := locks || ARRAY(SELECT parent FROM runs WHERE id = ANY (locks) AND state = 'pending' AND parent IS NOT NULL);
  END IF;
  IF prelude & ${Prelude.EmptiesOutbox} > 0 AND EXISTS (SELECT FROM outbox) THEN
    -- So that only one batch does this at a time.
    PERFORM lock_gates();
    WITH gone AS (DELETE FROM outbox RETURNING *) SELECT array_agg(post ORDER BY number) INTO posts FROM gone;
    locks := locks || ARRAY(SELECT post->>'to' FROM unnest(posts) post);
    news := coalesce(news, '');
  END IF;
  -- In one order, so that the batches of two nodes do not deadlock.
  PERFORM FROM runs WHERE id = ANY (locks) ORDER BY id FOR UPDATE;
  IF posts IS NOT NULL THEN PERFORM send_post(post) FROM unnest(posts) post; END IF;
  FOR item IN SELECT jsonb_array_elements(calls) LOOP
    IF item->>0 = 'commit' THEN result := to_jsonb(commit_claim(item->1));
    ELSIF item->>0 = 'post' THEN result := post(item->1);
    ELSE result := make_call(item->>0, item->1);
    END IF;
    results := array_append(results, result);
    IF item->>0 IN ('history', 'mail', 'get', 'answers', 'progress', 'details', 'deadLetters') THEN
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
