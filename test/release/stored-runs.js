// What an engine shows of the runs in its store, in a form that JSON keeps.

/** By id: each run's listing, the code or message of its error, a chart's state, and a line for each entry. */
export async function readRuns(engine) {
  const runs = {};
  for (const listing of (await engine.list({ limit: 1_000 })).reverse()) {
    const run = await engine.get(listing.id);
    const [{ error, chart }, history] = await Promise.all([run.info(), run.history()]);
    runs[listing.id] = {
      ...listing,
      error: error?.code ?? error?.message,
      chart: chart?.value,
      history: history.map(({ kind, name, state }) => [kind, name, state].filter(Boolean).join(' ')),
    };
  }
  return JSON.parse(JSON.stringify(runs));
}
