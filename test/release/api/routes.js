// The routes of a running inspector. It has no list of them, so each string in the build that looks like a path is
// tried on one that is opened here, and a route's parameters are those that it is seen to read.

import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** Passes for a number and for a name, and is the id of nothing. */
const ANY_VALUE = '999999';

function pathsIn(folder) {
  const scripts = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.js'));
  const text = scripts.map((name) => readFileSync(join(folder, name), 'utf8')).join('\n');
  return [...new Set(text.match(/(?<=["'`])\/[\w./-]*(?=["'`?])/g))].sort();
}

/** Notes the names that this process reads from a query or from `body`, while `action` runs. */
async function noteReads(body, reads, action) {
  const { parse } = JSON;
  const { get, getAll, has } = URLSearchParams.prototype;
  for (const [method, original] of Object.entries({ get, getAll, has })) {
    URLSearchParams.prototype[method] = function (name) {
      reads.query.add(name);
      return original.call(this, name);
    };
  }
  const noteField = (target, name) => {
    // `await` looks for a `then`.
    if (typeof name === 'string' && name !== 'then') reads.body.add(name);
    return target[name];
  };
  JSON.parse = (text, reviver) => (text === body ? new Proxy(parse(text), { get: noteField }) : parse(text, reviver));
  try {
    return await action();
  } finally {
    JSON.parse = parse;
    Object.assign(URLSearchParams.prototype, { get, getAll, has });
  }
}

async function request(base, method, path, given, reads) {
  const url = new URL(base);
  url.pathname = path;
  const fields = Object.fromEntries(given.filter((name) => name !== 'token').map((name) => [name, ANY_VALUE]));
  for (const [name, value] of Object.entries(fields)) url.searchParams.set(name, value);
  const body = method === 'GET' ? undefined : JSON.stringify(fields);
  return noteReads(body, reads, async () => {
    const response = await fetch(url, { method, body, headers: { 'content-type': 'application/json' } });
    return { status: response.status, text: await response.text() };
  });
}

async function describeRoute(base, method, path, absent) {
  const reads = { query: new Set(), body: new Set() };
  const { status, text } = await request(base, method, path, [], reads);
  if (status === 405 || (status === absent.status && text === absent.text)) return [];
  // Some are read only when another is given. A Set's loop also visits what is added meanwhile.
  for (const names of [reads.query, reads.body]) {
    for (const name of names) {
      await request(base, method, path, [name], reads);
      await request(base, method, path, [...names], reads);
    }
  }
  const route = `inspector ${method} ${path}`;
  return [
    route,
    ...Object.entries(reads).flatMap(([at, names]) => [...names].sort().map((n) => `${route} ${at} ${n}`)),
  ];
}

/** `load` imports an entry of the package, and `folder` holds its build. */
export async function describeRoutes(load, folder) {
  const dispatcher = (await load('.')).createDispatcher({ threads: 1 });
  try {
    const engine = await (await load('./workflow')).openEngine(dispatcher, { store: ':memory:' });
    const { url } = await (await load('./inspector')).openInspector(dispatcher, { engine });
    const absent = await request(url, 'GET', '/no/such/route', [], { query: new Set(), body: new Set() });
    const lines = [];
    for (const path of pathsIn(folder)) {
      for (const method of ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'])
        lines.push(...(await describeRoute(url, method, path, absent)));
    }
    return lines;
  } finally {
    await dispatcher.close({ cancel: true });
  }
}
