// Commits, of many runs at once. These follow `../../rules.ts`.

import { Place } from '../../tables.js';
import { COMMITS, ENTRIES, HANDLED, OUTCOMES, REPLIES, SNAPSHOTS } from '../sets.js';
import { lookUp } from '../sheet.js';

const setPayloads = (column: string, sheet: typeof SNAPSHOTS): string => `IF ${sheet.size} > 0 THEN
    UPDATE payloads SET ${column} = p.value FROM ${sheet.as('p')}, ${lookUp('payloads', 'run = numbers[p.commit]')}
      WHERE payloads.ctid = spot;
  END IF`;

/** Never a lower serial: a commit on a connection that was given up may arrive after later ones. */
const IS_HELD = `r.epoch = c.epoch AND r.seed = coalesce(c.seed, r.seed) AND coalesce(r.owner, '') <> ''
  AND (r.serial < c.serial OR c.serial < 0)`;

export const COMMIT_FUNCTIONS = `
-- One commit for each run, whose row the caller has locked. Gives the ordinals of those that are no longer held.
CREATE FUNCTION commit_all(s jsonb) RETURNS json LANGUAGE plpgsql AS $$
DECLARE t float8 := now_ms(); size int := ${COMMITS.size}; held record; lost int[] := '{}'; rests jsonb := s->'rests';
  -- By ordinal. A commit that is not to be written has 0 for its run's number, or -1 if its entries show it to be a repeat.
  numbers bigint[] := array_fill(0::bigint, ARRAY[size]); left_gates bigint[]; parked_actors bigint[];
BEGIN
  -- Most commits would change nothing of the row but its serial. Their entries tell a repeat as well, at far less cost.
  IF s ? 'commits.seq' THEN
    FOR held IN SELECT c.ordinal, r.number, (SELECT at FROM entries WHERE run = r.number AND seq = c.seq) = c.at AS is_repeat
      FROM ${COMMITS.as('c')}, LATERAL (SELECT number FROM runs r
        WHERE id = c.id AND ${IS_HELD} AND takeovers = 0 AND NOT is_passed OFFSET 0) r
      WHERE c.seq IS NOT NULL
    LOOP
      numbers[held.ordinal] := CASE WHEN held.is_repeat THEN -1 ELSE held.number END;
    END LOOP;
  END IF;
  IF 0 = ANY (numbers) THEN
    FOR held IN UPDATE runs r SET serial = c.serial, takeovers = CASE WHEN c."isProgress" THEN 0 ELSE takeovers END,
        is_passed = (is_passed AND NOT c."isProgress") OR (c.seen IS NOT NULL AND c.serial > 0),
        actor_version = coalesce(c."actorVersion", actor_version),
        owner = CASE WHEN c.seen IS NULL AND c.state IS NULL THEN owner END,
        problem = CASE WHEN c.seen IS NULL THEN r.problem ELSE c.problem END,
        available_at = CASE WHEN c.state IS NOT NULL THEN NULL WHEN c.seen IS NULL THEN available_at
          WHEN mail > c.seen THEN t ELSE c.until END,
        state = coalesce(c.state, r.state), ended_at = CASE WHEN c.state IS NULL THEN ended_at ELSE t END,
        gate = CASE WHEN c.state IS NULL THEN r.gate END, place = CASE WHEN c.state IS NULL THEN place ELSE ${Place.None} END
      FROM ${COMMITS.as('c')}, ${lookUp('runs', 'id = c.id', 'gate')}
      WHERE numbers[c.ordinal] = 0 AND r.ctid = spot AND ${IS_HELD}
      RETURNING c.ordinal, r.number, CASE WHEN c.state IS NOT NULL THEN found.gate END AS left_gate,
        c.seen IS NOT NULL AND actor_version > 0 AS is_parked_actor
    LOOP
      numbers[held.ordinal] := held.number;
      IF held.left_gate IS NOT NULL THEN left_gates[held.ordinal] := held.left_gate; END IF;
      IF held.is_parked_actor THEN parked_actors := array_append(parked_actors, held.number); END IF;
    END LOOP;
  END IF;
  IF 0 = ANY (numbers) THEN
    lost := ARRAY(SELECT ordinal FROM ${COMMITS.as('c')} WHERE numbers[ordinal] = 0 AND (
      SELECT epoch = c.epoch AND serial = c.serial AND seed IN (coalesce(c.seed, seed), c."nextSeed")
      FROM runs WHERE id = c.id) IS NOT TRUE);
  END IF;
  IF ${ENTRIES.size} > 0 THEN
    INSERT INTO entries SELECT numbers[e.commit], seq, kind, key, name, state, detail, since, at, value, fingerprint
      FROM ${ENTRIES.as('e')} WHERE numbers[e.commit] > 0;
  END IF;
  IF ${HANDLED.size} > 0 THEN
    DELETE FROM messages WHERE ctid = ANY (ARRAY(SELECT spot
      FROM ${HANDLED.as('h')}, ${lookUp('messages', 'run = numbers[h.commit] AND number BETWEEN h.first AND h.last')}));
  END IF;
  ${setPayloads('snapshot', SNAPSHOTS)};
  ${setPayloads('outcome', OUTCOMES)};
  IF ${REPLIES.size} > 0 THEN
    UPDATE receipts SET threw = r.threw::int, value = r.value, expires_at = t + r.keep
      FROM ${REPLIES.as('r')}, ${lookUp('receipts', 'run = numbers[r.commit] AND message = r.message AND value IS NULL')}
      WHERE receipts.ctid = spot;
  END IF;
  IF parked_actors IS NOT NULL THEN PERFORM park_actors(parked_actors); END IF;
  IF rests IS NOT NULL OR left_gates IS NOT NULL THEN
    FOR turn IN 1..size LOOP
      IF left_gates[turn] IS NOT NULL THEN PERFORM leave_gate(left_gates[turn], true); END IF;
      IF numbers[turn] > 0 AND rests ? turn::text THEN PERFORM commit_rest(numbers[turn], rests->turn::text); END IF;
    END LOOP;
  END IF;
  RETURN to_json(lost);
END $$;

CREATE FUNCTION commit_rest(n bigint, c jsonb) RETURNS void LANGUAGE plpgsql AS $$
DECLARE item jsonb; other text;
BEGIN
  IF c->'restored' <> '[]' THEN PERFORM add_messages(n, c->'restored'); END IF;
  IF c->'progress' <> '[]' THEN PERFORM add_progress(n, c->'progress'); END IF;
  IF c->'failures' <> '[]' THEN PERFORM add_dead_letters(n, c->'failures'); END IF;
  IF c->'creates' <> '[]' THEN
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
END $$;

CREATE FUNCTION add_messages(n bigint, list jsonb) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO messages SELECT n, m.* FROM jsonb_to_recordset(list)
    AS m (number bigint, at float8, kind text, type text, payload text);
END $$;

CREATE FUNCTION add_progress(n bigint, list jsonb) RETURNS void LANGUAGE plpgsql AS $$
DECLARE last bigint := coalesce((SELECT number FROM progress WHERE run = n ORDER BY number DESC LIMIT 1), -1);
BEGIN
  INSERT INTO progress SELECT n, last + ordinality, value FROM jsonb_array_elements_text(list) WITH ORDINALITY;
END $$;
`;
