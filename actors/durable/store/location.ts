import { resolve } from 'node:path';
import { isPostgresUrl, isUrl, parseUrl } from '../../encoding/server-url.js';

/** PostgreSQL cuts a longer name short, so two stores could meet in one schema. */
const LONGEST_SCHEMA = 63;

/** Whether it was meant for a server, however mistyped. Taken for a path, it would be quoted with its password. */
export const isServer = (location: string): boolean =>
  isUrl(location) || /:\/\/.*@|:[^/\\]*@|\bpassword\s*=/i.test(location);

export const schemaOf = (url: URL): string => url.searchParams.get('schema') ?? 'callboard';

/** Gives an absolute path or a PostgreSQL URL. */
export function readLocation(location: string, name: string): string {
  if (!isServer(location)) return resolve(location);
  const url = parseUrl(isPostgresUrl(location.trim()) ? location : '', name, ['postgres', 'postgresql']);
  const schema = schemaOf(url);
  if (schema === '' || schema.includes('\0') || Buffer.byteLength(schema) > LONGEST_SCHEMA)
    throw new RangeError(`The ?schema= of "${name}" must have 1 to ${LONGEST_SCHEMA} bytes, and no U+0000.`);
  return url.href;
}

/** Unlike other checks, it never quotes the value, which may be a `URL` or a driver's settings. */
export function checkLocation(value: unknown, name: string): void {
  if (typeof value !== 'string' || value === '')
    throw new TypeError(`"${name}" must be a string: a file's path, a postgres:// URL or ':memory:'.`);
}
