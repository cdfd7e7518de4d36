// What is common to the servers that are reached by URL: the workflow store's and the cluster's.

import { unescape as decodeLeniently } from 'node:querystring';
import { isAggregateError, messageOf } from '../../core/index.js';

export const isPostgresUrl = (location: string): boolean => /^(postgres(ql)?:\/|socket:)\//i.test(location);
/** Not a Windows drive letter. */
export const isUrl = (location: string): boolean =>
  /^\s*[a-z][a-z\d+.-]+:\/\/|^postgres(ql)?:|^socket:\//i.test(location);

/** The server, for a message. It has no user or password, and no parameter but the one that replaces the host. */
export function nameOf(url: URL): string {
  const host = url.searchParams.get('host');
  return `${url.protocol}//${url.host}${url.pathname}${host ? `?host=${host}` : ''}`;
}

/** A user with no host, which `pg` takes and `URL` does not. */
const HOSTLESS = /^([a-z]+:\/\/)(?:([^/?#:]*)(?::([^/?#]*))?@)?([/?].*)?$/is;
/** With one of these in a URL, `pg` takes each percent sign for itself, unless two digits follow. */
const BARE_PERCENT = /%[\da-f]?[^\da-f]/i;

/** The same server and user, in a form that `URL` holds, and that `pg` reads alike when parameters are added. */
function readPostgresUrl(given: string): URL {
  const text = BARE_PERCENT.test(given) ? given.replace(/%(?!\d\d)/g, '%25') : given;
  const [, scheme, user, password, rest = ''] = HOSTLESS.exec(text) ?? [];
  const url = new URL(scheme ? `${scheme}${rest}` : text);
  for (const [name, value] of Object.entries({ user, password })) {
    if (value && !url.searchParams.get(name)) url.searchParams.set(name, decodeURIComponent(value));
  }
  if (url.protocol !== 'socket:' || isAmbiguous(url)) return url;
  const usual = new URL(`postgres:///${encodeURI(url.searchParams.get('db') ?? '')}${url.search}`);
  usual.searchParams.delete('db');
  usual.searchParams.set('host', decodeURI(url.pathname));
  if (url.username) usual.searchParams.set('user', decodeURIComponent(url.username));
  if (url.password) usual.searchParams.set('password', decodeURIComponent(url.password));
  return usual;
}

/** With a bare "/", "?" or "#" in it, a password would pass for a host, a path or a fragment. */
const isAmbiguous = (url: URL): boolean => !!url.hash || url.pathname.includes('@') || /^[^=]*@/.test(url.search);

/** Parses a URL. The error never quotes it, since it may hold a password. */
export function parseUrl(text: string, name: string, schemes: readonly string[]): URL {
  try {
    const url = isPostgresUrl(text.trim()) ? readPostgresUrl(text.trim()) : new URL(text);
    if (schemes.includes(url.protocol.slice(0, -1)) && !isAmbiguous(url)) return url;
  } catch {
    // That error holds the text.
  }
  const form = schemes.map((scheme) => `${scheme}://`).join(' or ');
  throw new TypeError(
    `"${name}" must be a URL that starts with ${form}, with special characters in its password percent-encoded.`,
  );
}

const DIAGNOSES: [RegExp, string][] = [
  [/ECONNREFUSED/, 'refused the connection. Is it running, and on that port?'],
  [/connect ENOENT/, 'has no socket there. Is it running, and with that folder and port?'],
  [/ENOTFOUND|EAI_AGAIN/, 'has a host name that is not known.'],
  [/28P01|28000|WRONGPASS|NOAUTH|SASL/, 'refused the user or the password.'],
  [/3D000/, 'has no such database. Create it first.'],
  [/42501|NOPERM/, 'does not let this user do what is needed.'],
  [/53100/, 'has a full disk. Nothing recorded is lost. Make room.'],
  [/\bOOM\b/, 'is out of memory. New jobs wait for room, and progress may be lost.'],
  [/timeout|ETIMEDOUT/i, 'does not answer.'],
];

/** What went wrong with the server, in words and with no password. The driver's error is no `cause`, as it may hold one. */
export function diagnose(error: unknown, url: URL): string {
  const first = isAggregateError(error) ? error.errors[0] : error;
  const secrets = [url.password, url.searchParams.get('password') ?? ''].filter(Boolean);
  let detail = messageOf(first);
  for (const secret of secrets) detail = detail.replaceAll(secret, '***').replaceAll(decodeLeniently(secret), '***');
  const diagnosis = DIAGNOSES.find(([pattern]) => pattern.test(`${Object(first).code} ${detail}`))?.[1] ?? 'failed.';
  return `${nameOf(url)} ${diagnosis} (${detail})`;
}
