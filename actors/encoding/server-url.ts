// What is common to the servers that are reached by URL: the workflow store's and the cluster's.

import { messageOf } from '../../core/index.js';

export const isPostgresUrl = (location: string): boolean => /^postgres(ql)?:\/\//i.test(location);
/** Not a Windows drive letter. */
export const isUrl = (location: string): boolean => /^\s*[a-z][a-z\d+.-]+:\/\/|^postgres(ql)?:/i.test(location);

/** The server, for a message. It has no user, password or parameter. */
export function nameOf(url: URL): string {
  return `${url.protocol}//${url.host}${url.pathname}`;
}

/** Parses a URL. The error never quotes it, since it may hold a password. */
export function parseUrl(text: string, name: string, schemes: readonly string[]): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // With a bare "/", "?" or "#" in it, a password would pass for a host, a path or a fragment.
  if (
    url &&
    schemes.includes(url.protocol.slice(0, -1)) &&
    !url.hash &&
    !url.pathname.includes('@') &&
    !/^[^=]*@/.test(url.search)
  )
    return url;
  const form = schemes.map((scheme) => `${scheme}://`).join(' or ');
  throw new TypeError(
    `"${name}" must be a URL that starts with ${form}, with special characters in its password percent-encoded.`,
  );
}

const DIAGNOSES: [RegExp, string][] = [
  [/ECONNREFUSED/, 'refused the connection. Is it running, and on that port?'],
  [/ENOTFOUND|EAI_AGAIN/, 'has a host name that is not known.'],
  [/28P01|28000|WRONGPASS|NOAUTH|SASL/, 'refused the user or the password.'],
  [/3D000/, 'has no such database. Create it first.'],
  [/42501|NOPERM/, 'does not let this user do what is needed.'],
  [/53100/, 'has a full disk. Nothing recorded is lost. Make room.'],
  [/timeout|ETIMEDOUT/i, 'does not answer.'],
];

/** What went wrong with the server, in words and with no password. The driver's error is no `cause`, as it may hold one. */
export function diagnose(error: unknown, url: URL): string {
  const first = error instanceof AggregateError ? error.errors[0] : error;
  const secrets = [url.password, url.searchParams.get('password') ?? ''].filter(Boolean);
  let detail = messageOf(first);
  for (const secret of secrets)
    detail = detail.replaceAll(secret, '***').replaceAll(new URLSearchParams(`s=${secret}`).get('s') as string, '***');
  const diagnosis = DIAGNOSES.find(([pattern]) => pattern.test(`${Object(first).code} ${detail}`))?.[1] ?? 'failed.';
  return `${nameOf(url)} ${diagnosis} (${detail})`;
}
