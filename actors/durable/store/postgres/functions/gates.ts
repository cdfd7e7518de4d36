// The rules of limits, in PL/pgSQL. They follow `../../gates.ts`.

import { Place } from '../../tables.js';

const LINE = `FROM runs WHERE gate = g.number AND place = ${Place.Waiting} ORDER BY priority DESC, number`;

export const GATE_FUNCTIONS = `
-- One lock for all gates of a store. A batch meets them in any order, and changes runs that it could not name beforehand.
CREATE FUNCTION lock_gates() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_advisory_xact_lock('gates'::regclass::oid::int, 0);
END $$;

CREATE FUNCTION advance_gate(g gates, t float8) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE l limits; r record; head bigint; opens float8;
BEGIN
  FOR r IN SELECT number, available_at ${LINE} LIMIT 2 LOOP
    opens := NULL;
    IF head IS NULL THEN
      head := r.number;
      SELECT * INTO l FROM limits WHERE workflow = g.workflow;
      IF l.concurrency IS NULL OR g.running < l.concurrency THEN
        IF l.count IS NOT NULL THEN
          SELECT at + l.per INTO opens FROM gate_starts WHERE gate = g.number AND number = g.started - l.count + 1;
        END IF;
        IF opens IS NULL OR opens <= t THEN opens := least(r.available_at, t); END IF;
      END IF;
    END IF;
    IF opens IS DISTINCT FROM r.available_at THEN UPDATE runs SET available_at = opens WHERE number = r.number; END IF;
  END LOOP;
  RETURN head;
END $$;

CREATE FUNCTION declare_limit(name text, l jsonb) RETURNS void LANGUAGE plpgsql AS $$
DECLARE known jsonb;
BEGIN
  SELECT to_jsonb(limits) - 'workflow' INTO known FROM limits WHERE workflow = name;
  IF coalesce(known, 'null') = l THEN RETURN; END IF;
  PERFORM lock_gates();
  DELETE FROM limits WHERE workflow = name;
  IF l <> 'null' THEN
    INSERT INTO limits VALUES (name, (l->>'concurrency')::bigint, (l->>'count')::bigint, (l->>'per')::float8);
  END IF;
  PERFORM advance_gate(g, now_ms()) FROM gates g WHERE workflow = name AND waiting > 0;
END $$;

CREATE FUNCTION delete_gates(numbers bigint[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF cardinality(numbers) = 0 THEN RETURN; END IF;
  DELETE FROM gate_starts WHERE gate = ANY (numbers);
  DELETE FROM gates WHERE number = ANY (numbers);
END $$;

-- Counts one more run at the gate of a key: one that waits or, for a copied run, one that holds a place.
CREATE FUNCTION join_gate(name text, a jsonb, holds boolean) RETURNS gates LANGUAGE plpgsql AS $$
DECLARE g gates; t float8 := now_ms();
BEGIN
  PERFORM lock_gates();
  IF NOT EXISTS (SELECT FROM limits WHERE workflow = name) THEN PERFORM declare_limit(name, a->'limit'); END IF;
  UPDATE gates SET waiting = waiting + (NOT holds)::int, running = running + holds::int, expires_at = NULL
    WHERE workflow = name AND key = a->>'key' RETURNING * INTO g;
  IF FOUND THEN RETURN g; END IF;
  PERFORM delete_gates(ARRAY(SELECT number FROM gates WHERE expires_at <= t ORDER BY expires_at LIMIT 2));
  INSERT INTO gates (workflow, key, waiting, running) VALUES (name, a->>'key', (NOT holds)::int, holds::int)
    RETURNING * INTO g;
  RETURN g;
END $$;

CREATE FUNCTION admit_run(at_gate bigint, t float8) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE g gates; most bigint;
BEGIN
  SELECT count INTO most FROM limits WHERE workflow = (SELECT workflow FROM gates WHERE number = at_gate);
  UPDATE gates SET waiting = waiting - 1, running = running + 1, started = started + (most IS NOT NULL)::int
    WHERE number = at_gate RETURNING * INTO g;
  IF most IS NOT NULL THEN
    INSERT INTO gate_starts VALUES (g.number, g.started, t);
    DELETE FROM gate_starts WHERE gate = g.number AND number <= g.started - most;
  END IF;
  RETURN advance_gate(g, t);
END $$;

CREATE FUNCTION leave_gate(at_gate bigint, held boolean) RETURNS void LANGUAGE plpgsql AS $$
DECLARE g gates; span float8;
BEGIN
  PERFORM lock_gates();
  UPDATE gates SET running = running - held::int, waiting = waiting - (NOT held)::int WHERE number = at_gate RETURNING * INTO g;
  IF g.waiting > 0 THEN PERFORM advance_gate(g, now_ms());
  ELSIF g.running = 0 THEN
    SELECT per INTO span FROM limits WHERE workflow = g.workflow;
    IF span IS NULL THEN PERFORM delete_gates(ARRAY[at_gate]);
    ELSE UPDATE gates SET expires_at = now_ms() + span WHERE number = at_gate;
    END IF;
  END IF;
END $$;

CREATE FUNCTION would_deadlock(r runs, wanted text) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE g gates; ancestors text[]; holder text;
BEGIN
  SELECT gates.* INTO g FROM gates JOIN limits USING (workflow)
    WHERE workflow = r.workflow AND key = wanted AND running >= concurrency;
  IF NOT FOUND THEN RETURN false; END IF;
  WITH RECURSIVE above (id) AS (
    SELECT r.parent COLLATE "C" UNION SELECT parent COLLATE "C" FROM runs JOIN above USING (id)
  ) SELECT array_agg(id) INTO ancestors FROM above WHERE id IS NOT NULL;
  IF NOT EXISTS (SELECT FROM runs WHERE id = ANY (ancestors) AND gate = g.number AND place = ${Place.Holding}) THEN
    RETURN false;
  END IF;
  FOR holder IN SELECT id FROM runs WHERE gate = g.number AND place = ${Place.Holding} AND id <> ALL (ancestors) LOOP
    IF NOT EXISTS (
      WITH RECURSIVE below (id, waits) AS (
        SELECT holder COLLATE "default", false
        UNION SELECT c.id COLLATE "default", coalesce(c.gate = g.number AND c.place = ${Place.Waiting}, false)
          FROM below JOIN runs c ON c.parent = below.id WHERE c.ended_at IS NULL
      ) SELECT FROM below WHERE waits
    ) THEN RETURN false; END IF;
  END LOOP;
  RETURN true;
END $$;

CREATE FUNCTION queue_run(n bigint, p jsonb) RETURNS void LANGUAGE plpgsql AS $$
DECLARE r runs; g gates; reason text;
BEGIN
  PERFORM lock_gates();
  SELECT * INTO r FROM runs WHERE number = n;
  SELECT payload INTO reason FROM messages WHERE run = n AND number > (p->>'seen')::bigint AND kind = 'cancel'
    ORDER BY number LIMIT 1;
  IF FOUND THEN PERFORM kill_run(r.id, reason);
  ELSIF r.parent IS NOT NULL AND p->>'refusal' IS NOT NULL AND would_deadlock(r, p->>'key') THEN
    PERFORM release_run(n, jsonb_build_object('kind', 'finish', 'state', 'faulted', 'outcome', p->'refusal'));
    PERFORM send_post(jsonb_build_object('to', r.parent, 'kind', 'faulted', 'type', r.id, 'payload', p->'refusal'));
  ELSE
    g := join_gate(r.workflow, p, false);
    UPDATE runs SET owner = NULL, gate = g.number, place = ${Place.Waiting}, available_at = NULL WHERE number = n;
    PERFORM advance_gate(g, now_ms());
  END IF;
END $$;

CREATE FUNCTION backlogs(most bigint) RETURNS jsonb LANGUAGE plpgsql AS $$
BEGIN
  RETURN (SELECT coalesce(jsonb_agg(to_jsonb(l) || to_jsonb(counts) || jsonb_build_object('keys', (
      SELECT coalesce(jsonb_agg(jsonb_build_object('key', key, 'running', running, 'waiting', waiting,
        'since', (SELECT coalesce(ripe_at, created_at) ${LINE} LIMIT 1)) ORDER BY waiting DESC, key), '[]')
      FROM (SELECT * FROM gates WHERE workflow = l.workflow AND expires_at IS NULL ORDER BY waiting DESC, key LIMIT most) g
    )) ORDER BY l.workflow), '[]')
    FROM limits l, LATERAL (SELECT coalesce(sum(running), 0) AS running, coalesce(sum(waiting), 0) AS waiting
      FROM gates WHERE workflow = l.workflow) counts);
END $$;
`;
