// How a run that was read from a file is taken in.

import { Place } from '../../tables.js';

export const TRANSFER_FUNCTIONS = `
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
  INSERT INTO entries SELECT n, e.* FROM jsonb_to_recordset(d->'history') AS e (seq bigint, kind text, key bigint,
    name text, state text, detail float8, since float8, at float8, value text, fingerprint text);
  PERFORM add_messages(n, d->'inbox'), add_progress(n, d->'progress');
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
`;
