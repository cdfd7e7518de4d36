// What is done once for a key, in PL/pgSQL: a keyed send or ask, and what is written in a transaction of the user's.

import { PAGE } from '../../pages.js';

/** The settings of `apply_batch` that a function needs if it is called by itself. */
const ALONE = 'SET search_path FROM CURRENT SET enable_seqscan = off SET extra_float_digits = 1';

export const RECEIPT_FUNCTIONS = `
-- With "defers", the post goes to the outbox and the run is not locked, since a transaction of the user's may stay open for
-- long, and every batch that touches the run would wait for it. The next batch that writes passes it on.
CREATE FUNCTION deliver(d jsonb, defers boolean) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE r runs; known receipts; status text := 'refused'; n bigint;
BEGIN
  IF defers THEN SELECT * INTO r FROM runs WHERE id = d->>'to';
  ELSE SELECT * INTO r FROM runs WHERE id = d->>'to' FOR UPDATE;
  END IF;
  IF r.number IS NOT NULL AND r.ended_at IS NULL THEN
    n := CASE WHEN NOT defers THEN r.mail + 1 END;
    IF d ? 'key' THEN
      INSERT INTO receipts (run, key, digest, message) VALUES (r.number, d->>'key', d->>'digest', n) ON CONFLICT DO NOTHING;
    END IF;
    IF FOUND THEN
      IF defers THEN INSERT INTO outbox (post) VALUES (d || jsonb_build_object('at', now_ms()));
      ELSE PERFORM send_post(d);
      END IF;
      RETURN jsonb_build_object('status', 'stored', 'state', r.state, 'message', n);
    END IF;
  END IF;
  SELECT * INTO known FROM receipts WHERE run = r.number AND key = d->>'key';
  IF FOUND THEN status := CASE WHEN known.digest = d->>'digest' THEN 'repeated' ELSE 'mismatch' END; END IF;
  RETURN jsonb_build_object('status', status, 'state', r.state, 'message', known.message);
END $$;

CREATE FUNCTION answers_of(questions jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE a record; found_so_far jsonb[] := '{}'; size bigint := 0;
BEGIN
  FOR a IN SELECT q.value->>'id' AS id, q.value->>'key' AS key, coalesce(p.threw = 1, false) AS threw, p.value
    FROM jsonb_array_elements(questions) q LEFT JOIN runs r ON r.id = q.value->>'id'
    -- A plan made for an empty table would otherwise go through all the receipts of a run.
    LEFT JOIN LATERAL (SELECT * FROM receipts WHERE run = r.number AND key = q.value->>'key' OFFSET 0) p ON true
    WHERE p.value IS NOT NULL OR p.run IS NULL OR r.ended_at IS NOT NULL
  LOOP
    found_so_far := array_append(found_so_far, to_jsonb(a));
    size := size + coalesce(octet_length(a.value), 0) + ${PAGE.overhead};
    EXIT WHEN size >= ${PAGE.size};
  END LOOP;
  RETURN to_jsonb(found_so_far);
END $$;

CREATE FUNCTION identity() RETURNS text LANGUAGE sql ${ALONE}
  AS $$ SELECT identity || current_database() FROM callboard_format $$;

-- A start or a send in a transaction of the user's. The notification goes out if and when that commits.
CREATE FUNCTION write_within(store text, op text, a jsonb) RETURNS jsonb LANGUAGE plpgsql ${ALONE} AS $$
BEGIN
  IF identity() <> store THEN RAISE undefined_function; END IF;
  PERFORM pg_notify(current_schema(), '');
  RETURN CASE op WHEN 'create' THEN to_jsonb(create_run(a)) ELSE deliver(a, true) END;
END $$;

-- Opens the record of a wf.transaction, and so waits for any other attempt to end. Gives the result, if there is one.
CREATE FUNCTION begin_step(s jsonb) RETURNS jsonb LANGUAGE plpgsql ${ALONE} AS $$
DECLARE n bigint := (SELECT number FROM runs WHERE id = s->>'id');
BEGIN
  IF n IS NULL THEN RETURN '{}'; END IF;
  INSERT INTO receipts (run, key, digest) VALUES (n, s->>'key', '') ON CONFLICT DO NOTHING;
  IF FOUND THEN RETURN jsonb_build_object('transaction', txid_current()::text); END IF;
  RETURN (SELECT jsonb_build_object('value', value) FROM receipts WHERE run = n AND key = s->>'key');
END $$;

CREATE FUNCTION end_step(s jsonb) RETURNS jsonb LANGUAGE plpgsql ${ALONE} AS $$
BEGIN
  IF txid_current()::text <> s->>'transaction' THEN RETURN '"ended"'; END IF;
  IF current_setting('synchronous_commit') = 'off' THEN PERFORM set_config('synchronous_commit', 'on', true); END IF;
  UPDATE receipts SET value = s->>'value' WHERE key = s->>'key' AND run = (
    SELECT number FROM runs WHERE id = s->>'id' AND epoch = (s->>'epoch')::bigint AND owner IS NOT NULL);
  RETURN to_jsonb(CASE WHEN FOUND THEN 'recorded' ELSE 'lost' END);
END $$;
`;
