// How an engine finds and takes its work. These follow `../../rules.ts`.

import { LARGEST_SYNC } from '../../store.js';
import { Place } from '../../tables.js';
import { lookUp } from '../sheet.js';

const IN_QUEUE = `workflow = q.name AND version = q.number AND (parent IS NOT NULL) = q.is_child
  AND actor_version <= coalesce((s->'actors'->>q.name)::bigint, 0) AND owner IS DISTINCT FROM me`;

/** The first runs of the queue `q` that are due, and that are ranked. */
const candidates = (condition: string, order: string): string => `SELECT * FROM (
  SELECT runs.number, coalesce(available_at, ripe_at) AS since, CASE WHEN state = 'pending' THEN priority ELSE 0 END AS rank
  FROM runs WHERE ${IN_QUEUE} AND ${condition} ORDER BY ${order} LIMIT most FOR UPDATE SKIP LOCKED) first`;
const DUE = candidates('available_at <= t', 'available_at');
const RANKED = candidates(`place = ${Place.Ranked}`, 'priority DESC, runs.number');
/** All that it locks, which may be `most` of each queue. */
const dueOf = (query: string): string =>
  `ARRAY(SELECT head.number FROM queues_of(s) q, LATERAL (${query}) head ORDER BY rank DESC, since, head.number)`;

const IS_STARTING = `(state = 'pending' OR place = ${Place.Retried})`;
/** What a claim must know of the row as it was. */
const BEFORE_CLAIM = [
  `${IS_STARTING} AS is_starting`,
  `${IS_STARTING} AND gate IS NULL AND limited ? (version || ':' || workflow) AS needs_place`,
  'started_at IS NULL OR (NOT is_passed AND build IS NOT DISTINCT FROM code) AS is_fresh',
];

export const CLAIM_FUNCTIONS = `
CREATE FUNCTION queues_of(s jsonb) RETURNS TABLE (name text, number bigint, is_child boolean) LANGUAGE sql STABLE AS $$
  SELECT substr(key, strpos(key, ':') + 1), split_part(key, ':', 1)::bigint, is_child FROM (
    SELECT value AS key, false AS is_child FROM jsonb_array_elements_text(s->'workflows')
    UNION SELECT value, true FROM jsonb_array_elements_text((s->'workflows') || (s->'children'))) keys $$;

CREATE FUNCTION sync(s jsonb) RETURNS json LANGUAGE plpgsql AS $$
DECLARE t float8 := now_ms(); me text := s->>'owner'; most int := s->>'limit'; held json; due bigint[]; r record; n bigint;
  claims json[] := '{}'; size bigint := 0; soonest float8; chosen int := 0; sweep_at float8;
BEGIN
  IF s ? 'actors' THEN
    sweep_at := sweep(t);
    -- What that has posted is due.
    t := now_ms();
  END IF;
  SELECT coalesce(json_agg(json_build_array(id, epoch, mail)), '[]') INTO held FROM runs
    WHERE owner = me AND (s->'workflows') || (s->'children') <> '[]';
  IF EXISTS (SELECT FROM runs WHERE place = ${Place.Ranked}) THEN due := ${dueOf(`${DUE} UNION ALL ${RANKED}`)};
  ELSE due := ${dueOf(DUE)};
  END IF;
  -- In statements of their own, which see all that was committed before the rows were locked.
  WHILE chosen < least(cardinality(due), most) AND size <= ${LARGEST_SYNC} LOOP
    FOR r IN SELECT place, gate,
        (SELECT octet_length(input) + coalesce(octet_length(snapshot), 0) FROM payloads WHERE run = wanted) AS size
      FROM unnest(due[chosen + 1:most]) wanted, LATERAL (SELECT place, gate FROM runs WHERE number = wanted FOR UPDATE) run
    LOOP
      chosen := chosen + 1;
      size := size + r.size;
      -- Its gate must count it as admitted, and may then let the next in line go too.
      IF r.place = ${Place.Waiting} THEN
        PERFORM lock_gates();
        claims := claims || claim_all(due[cardinality(claims) + 1:chosen], s, t);
        n := admit_run(r.gate, t);
        IF EXISTS (SELECT FROM runs WHERE number = n AND available_at <= t AND (s->'workflows' ? (version || ':' || workflow)
          OR (parent IS NOT NULL AND s->'children' ? (version || ':' || workflow)))) THEN due := due || n;
        END IF;
      END IF;
      EXIT WHEN size > ${LARGEST_SYNC};
    END LOOP;
  END LOOP;
  IF cardinality(claims) < chosen THEN claims := claims || claim_all(due[cardinality(claims) + 1:chosen], s, t); END IF;
  -- A node that looks meanwhile skips the rows that were locked and not taken, so it must be told to look again.
  IF chosen < cardinality(due) THEN
    PERFORM announce(jsonb_build_object('from', s->'from', 'workflows', '[]'::jsonb, 'marks', '[]'::jsonb, 'runs', ARRAY(
      SELECT min(id) FROM unnest(due[chosen + 1:]) passed, ${lookUp('runs', 'number = passed', 'id', 'workflow')}
      GROUP BY workflow)), true);
  END IF;
  IF chosen < least(cardinality(due), most) THEN soonest := t;
  ELSIF chosen < most THEN
    SELECT min(available_at) INTO soonest FROM queues_of(s) q, LATERAL (
      SELECT available_at FROM runs WHERE ${IN_QUEUE} AND available_at > t ORDER BY available_at LIMIT 1) head;
  END IF;
  RETURN json_build_object('now', t, 'held', held, 'claims', claims, 'next', least(soonest, sweep_at));
END $$;

-- The caller has locked the rows. A run that needs a place is claimed only to apply for one, and does not start.
CREATE FUNCTION claim_all(numbers bigint[], s jsonb, t float8) RETURNS json[] LANGUAGE plpgsql AS $$
DECLARE me text := s->>'owner'; lease_end float8 := t + (s->>'lease')::float8; code text := coalesce(s->>'build', '');
  limited jsonb := coalesce(s->'limited', '[]'); claims json[];
BEGIN
  WITH claimed AS (
    UPDATE runs SET takeovers = takeovers + (owner IS NOT NULL)::int, owner = me, epoch = epoch + 1, serial = 0,
      state = CASE WHEN needs_place THEN 'pending' ELSE 'running' END, problem = NULL, available_at = lease_end,
      place = CASE WHEN gate IS NULL THEN ${Place.None} ELSE ${Place.Holding} END,
      started_at = CASE WHEN needs_place THEN started_at ELSE coalesce(started_at, t) END,
      deadline = CASE WHEN needs_place THEN deadline ELSE coalesce(deadline, t + timeout) END,
      build = CASE WHEN needs_place THEN build ELSE code END,
      is_passed = CASE WHEN needs_place THEN is_passed ELSE NOT is_fresh END
    FROM unnest(numbers) WITH ORDINALITY AS wanted (n, ordinal), ${lookUp('runs', 'number = n', ...BEFORE_CLAIM)}
    WHERE runs.ctid = spot RETURNING runs.*, ordinal, is_starting, needs_place, is_fresh
  ) SELECT array_agg(to_json(c)) INTO claims FROM (
    SELECT id, workflow, version, input, seed, parent, epoch, coalesce(started_at, t) AS "startedAt", takeovers, trace,
      snapshot, mail, format, deadline, needs_place AS "needsPlace", is_fresh AS "isFresh",
      coalesce((SELECT seq + 1 FROM entries WHERE run = number ORDER BY seq DESC LIMIT 1), 0) AS length,
      CASE WHEN is_starting AND NOT needs_place THEN t - coalesce(ripe_at, created_at) END AS waited
    FROM claimed, ${lookUp('payloads', 'run = number', 'input', 'snapshot')} ORDER BY ordinal) c;
  RETURN claims;
END $$;
`;
