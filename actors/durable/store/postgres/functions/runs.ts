// How a run is made, sent mail, let go of and deleted. These follow `../../rules.ts`.

import { FORMAT } from '../../store.js';
import { Place } from '../../tables.js';
import { NEW_RUNS } from '../sets.js';

export const RUN_FUNCTIONS = `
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

-- Gives the workflows of the runs that already have those ids, by ordinal. Each has its own time, so they are due in order.
CREATE FUNCTION create_all(s jsonb) RETURNS json LANGUAGE plpgsql AS $$
DECLARE numbers jsonb; size int;
BEGIN
  WITH made AS (
    INSERT INTO runs (id, workflow, version, parent, seed, trace, format, created_at, available_at, ripe_at, timeout)
      SELECT id, workflow, version, parent, seed, trace, ${FORMAT}, t, t + coalesce(delay, 0), t + coalesce(delay, 0), timeout
      FROM (SELECT *, now_ms() AS t FROM ${NEW_RUNS.as('r')}) timed
      ON CONFLICT (id) DO NOTHING RETURNING id, number
  ) SELECT coalesce(jsonb_object_agg(id, number), '{}'), count(*) INTO numbers, size FROM made;
  INSERT INTO payloads (run, input) SELECT (numbers->id)::bigint, input FROM ${NEW_RUNS.as('r')} WHERE numbers ? id;
  IF size = ${NEW_RUNS.size} THEN RETURN NULL; END IF;
  RETURN (SELECT json_object_agg(ordinal, (SELECT workflow FROM runs WHERE id = r.id))
    FROM ${NEW_RUNS.as('r')} WHERE NOT numbers ? id);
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

CREATE FUNCTION release_run(n bigint, p jsonb) RETURNS void LANGUAGE plpgsql AS $$
DECLARE t float8 := now_ms(); at_gate bigint; stand int; is_actor boolean;
BEGIN
  CASE p->>'kind'
  WHEN 'park' THEN
    UPDATE runs SET owner = NULL, problem = p->>'problem', is_passed = is_passed OR serial > 0,
      available_at = CASE WHEN mail > (p->>'seen')::bigint THEN t ELSE (p->>'until')::float8 END WHERE number = n
      RETURNING actor_version > 0 INTO is_actor;
    IF is_actor THEN PERFORM park_actors(ARRAY[n]); END IF;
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
`;
