// The rules of durable actors, in PL/pgSQL. They follow `../../actor-rules.ts`.

import { SWEEP } from '../../actor-store.js';
import { PAGE } from '../../pages.js';
import { FORMAT } from '../../store.js';
import { POSTS, TARGETS } from '../sets.js';
import { lookUp } from '../sheet.js';

/** Without `OFFSET 0`, a plan that is made while the tables are small reads each of them whole, into a hash. */
const HAS_CONTENT = `(EXISTS (SELECT FROM payloads WHERE run = runs.number AND snapshot IS NOT NULL OFFSET 0)
  OR EXISTS (SELECT FROM messages WHERE run = runs.number OFFSET 0))`;

export const ACTOR_FUNCTIONS = `
CREATE FUNCTION waiting_at(n bigint, mail bigint) RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  RETURN coalesce(mail + 1 - (SELECT number FROM messages WHERE run = n ORDER BY number LIMIT 1), 0);
END $$;

-- Gives the number of its row, locked. Another node may make it, or delete it, at the same time.
CREATE FUNCTION make_actor(p jsonb, t float8, OUT n bigint, OUT last bigint) LANGUAGE plpgsql AS $$
BEGIN
  LOOP
    SELECT number, mail INTO n, last FROM runs WHERE id = p->>'to' FOR UPDATE;
    EXIT WHEN FOUND;
    INSERT INTO runs (id, workflow, version, state, seed, format, created_at, ripe_at, actor_version)
      VALUES (p->>'to', p->>'workflow', 1, 'running', floor(t)::bigint || ' ' || (p->>'type'), ${FORMAT}, t, t, 1)
      ON CONFLICT (id) DO NOTHING RETURNING number, mail INTO n, last;
    CONTINUE WHEN NOT FOUND;
    INSERT INTO payloads (run, input) VALUES (n, '');
    EXIT;
  END LOOP;
END $$;

CREATE FUNCTION post(p jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE t float8 := now_ms(); n bigint; last bigint; known receipts; r jsonb := p->'receipt';
  delay float8 := coalesce((p->>'delay')::float8, 0); most bigint := p->>'most'; made bigint;
BEGIN
  IF delay = 0 OR r IS NOT NULL THEN SELECT * INTO n, last FROM make_actor(p, t); END IF;
  IF r ? 'digest' THEN
    SELECT * INTO known FROM receipts WHERE run = n AND key = r->>'key';
    IF FOUND AND coalesce(known.expires_at > t, true) THEN
      IF p ? 'caller' AND known.value IS NOT NULL THEN
        PERFORM send_post((p->'caller') || jsonb_build_object('payload', known.value,
          'kind', CASE WHEN known.threw = 1 THEN 'faulted' ELSE 'completed' END));
      END IF;
      RETURN jsonb_build_object('message', known.message, 'at', t,
        'status', CASE WHEN known.digest = r->>'digest' THEN 'repeated' ELSE 'mismatch' END);
    END IF;
  END IF;
  IF delay > 0 THEN INSERT INTO delayed (at, post) VALUES (t + delay, p - '{receipt,caller,delay,most}'::text[]);
  ELSIF last >= most AND waiting_at(n, last) >= most THEN RETURN jsonb_build_object('status', 'full', 'message', NULL, 'at', t);
  ELSE
    made := last + 1;
    INSERT INTO messages VALUES (n, made, t, p->>'kind', p->>'type', p->>'payload');
    UPDATE runs SET mail = made, available_at = CASE WHEN owner IS NULL THEN least(available_at, t) ELSE available_at END
      WHERE number = n;
  END IF;
  IF known.run IS NOT NULL THEN DELETE FROM receipts WHERE run = n AND key = known.key; END IF;
  IF r IS NOT NULL THEN
    INSERT INTO receipts (run, key, digest, message, expires_at) VALUES (n, r->>'key', coalesce(r->>'digest', ''), made,
      CASE WHEN p->>'kind' <> 'ask' THEN t + delay + (r->>'keep')::float8 END);
  END IF;
  RETURN jsonb_build_object('status', 'stored', 'message', made, 'at', t);
END $$;

-- Posts that have no delay, no caller and no key that may have been used.
CREATE FUNCTION post_all(s jsonb) RETURNS json LANGUAGE plpgsql AS $$
DECLARE t float8 := now_ms(); most bigint := s->>'most'; a record; numbers bigint[]; lasts bigint[]; taken bigint[];
BEGIN
  FOR a IN SELECT * FROM ${TARGETS.as('target')}
    LEFT JOIN LATERAL (SELECT number, mail FROM runs WHERE id = target.to FOR UPDATE) r ON true
  LOOP
    IF a.number IS NULL THEN SELECT * INTO a.number, a.mail FROM make_actor(to_jsonb(a), t); END IF;
    numbers[a.ordinal] := a.number;
    lasts[a.ordinal] := a.mail;
    IF a.mail + a.count > most THEN a.count := least(a.count, greatest(most - waiting_at(a.number, a.mail), 0)); END IF;
    taken[a.ordinal] := a.count;
  END LOOP;
  WITH accepted AS (
    SELECT numbers[target] AS run, lasts[target] + turn AS number, p.* FROM ${POSTS.as('p')} WHERE turn <= taken[target]
  ), mailed AS (
    INSERT INTO messages SELECT run, number, t, kind, type, payload FROM accepted
  ) INSERT INTO receipts (run, key, digest, message, expires_at)
    SELECT run, key, '', number, CASE WHEN kind <> 'ask' THEN t + keep END FROM accepted WHERE key IS NOT NULL;
  UPDATE runs SET mail = mail + added, available_at = CASE WHEN owner IS NULL THEN least(available_at, t) ELSE available_at END
    FROM unnest(numbers, taken) AS target (n, added), ${lookUp('runs', 'number = n')} WHERE runs.ctid = spot AND added > 0;
  RETURN json_build_object('at', t, 'lasts', lasts, 'taken', taken);
END $$;

CREATE FUNCTION add_dead_letters(n bigint, failures jsonb) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO dead_letters (id, workflow, at, type, payload, error)
    SELECT id, workflow, now_ms(), f.type, f.payload, f.error
    FROM runs, jsonb_to_recordset(failures) AS f (type text, payload text, error text) WHERE number = n;
END $$;

-- Their owner has let go of them. Their entries were only the marks of a quarantine.
CREATE FUNCTION park_actors(numbers bigint[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM entries WHERE run = ANY (numbers);
  PERFORM delete_vacant(numbers);
END $$;

-- The caller has locked the rows, in a statement before.
CREATE FUNCTION delete_vacant(numbers bigint[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  WITH gone AS (
    DELETE FROM runs WHERE number = ANY (numbers) AND owner IS NULL AND NOT ${HAS_CONTENT}
      AND NOT EXISTS (SELECT FROM receipts WHERE run = runs.number OFFSET 0) RETURNING number
  ) DELETE FROM payloads WHERE run = ANY (ARRAY(SELECT number FROM gone));
END $$;

CREATE FUNCTION sweep(t float8) RETURNS float8 LANGUAGE plpgsql AS $$
DECLARE d delayed; places tid[]; owners bigint[];
BEGIN
  FOR d IN SELECT * FROM delayed WHERE at <= t ORDER BY at, number LIMIT ${SWEEP} FOR UPDATE SKIP LOCKED LOOP
    DELETE FROM delayed WHERE number = d.number;
    PERFORM post(d.post);
  END LOOP;
  -- With their actors' rows, which no batch may be posting to meanwhile. A plain join could begin with all the runs.
  SELECT array_agg(ctid), array_agg(DISTINCT run) INTO places, owners FROM (
    SELECT receipts.ctid, run FROM receipts, LATERAL (SELECT FROM runs WHERE number = run FOR UPDATE SKIP LOCKED) actor
    WHERE expires_at <= t ORDER BY expires_at LIMIT ${SWEEP} FOR UPDATE OF receipts SKIP LOCKED) expired;
  IF places IS NOT NULL THEN
    DELETE FROM receipts WHERE ctid = ANY (places);
    PERFORM delete_vacant(owners);
    IF cardinality(places) = ${SWEEP} THEN RETURN t; END IF;
  END IF;
  RETURN (SELECT at FROM delayed ORDER BY at LIMIT 1);
END $$;

CREATE FUNCTION list_dead_letters(f jsonb) RETURNS jsonb LANGUAGE plpgsql SET plan_cache_mode = force_custom_plan AS $$
DECLARE w text := f->>'workflow'; target text := f->>'to'; l record; letters jsonb[] := '{}'; size bigint := 0;
BEGIN
  FOR l IN SELECT number, id AS "to", workflow, at, type, payload, error FROM dead_letters
    WHERE number > (f->>'after')::bigint AND (w IS NULL OR workflow = w) AND (target IS NULL OR id = target)
    ORDER BY number LIMIT (f->>'limit')::bigint
  LOOP
    letters := array_append(letters, to_jsonb(l));
    size := size + octet_length(l.payload) + ${PAGE.overhead};
    EXIT WHEN size >= ${PAGE.size};
  END LOOP;
  RETURN to_jsonb(letters);
END $$;

CREATE FUNCTION actor_call(op text, a jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE l dead_letters;
BEGIN
  IF op IN ('loadDelayed', 'loadDeadLetter') THEN
    -- Either may have left its table by the time that a copy is repeated.
    INSERT INTO copies VALUES (md5(a::text)) ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN RETURN NULL; END IF;
  END IF;
  CASE op
  WHEN 'actors' THEN
    RETURN to_jsonb(ARRAY(SELECT id FROM runs WHERE id > a->>'after' AND id < a->>'before' AND ${HAS_CONTENT}
      ORDER BY id LIMIT (a->>'limit')::bigint));
  WHEN 'waiting' THEN RETURN to_jsonb(coalesce((SELECT waiting_at(number, mail) FROM runs WHERE id = a #>> '{}'), 0));
  WHEN 'deadLetters' THEN RETURN list_dead_letters(a);
  WHEN 'settleLetter' THEN
    DELETE FROM dead_letters WHERE number = (a->>'number')::bigint RETURNING * INTO l;
    IF NOT FOUND THEN RETURN 'false'; END IF;
    IF a->'posts' = 'true' THEN
      PERFORM post(jsonb_build_object('to', l.id, 'workflow', l.workflow, 'kind', 'message', 'type', l.type, 'payload', l.payload));
    END IF;
    RETURN 'true';
  WHEN 'loadDelayed' THEN INSERT INTO delayed (at, post) VALUES ((a->>'at')::float8, a->'post');
  WHEN 'loadDeadLetter' THEN
    INSERT INTO dead_letters (id, workflow, at, type, payload, error)
      VALUES (a->>'to', a->>'workflow', (a->>'at')::float8, a->>'type', a->>'payload', a->>'error');
  END CASE;
  RETURN NULL;
END $$;
`;
