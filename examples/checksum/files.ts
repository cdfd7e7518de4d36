// A file's name is bytes, and need not be UTF-8. So names are latin1 strings here: one character a byte.

import { readdir } from 'node:fs/promises';

export const nameOf = (path: string): string => Buffer.from(path).toString('latin1');
export const bytesOf = (name: string): Buffer => Buffer.from(name, 'latin1');

/** The regular files under `root`, relative to it. Links are not followed, so there are no loops. */
export async function* walk(
  root: string,
  unreadable: (name: string, error: unknown) => void,
  folder = '',
): AsyncGenerator<string> {
  const options = { withFileTypes: true, encoding: 'latin1' } as const;
  const entries = await readdir(bytesOf(`${root}/${folder}`), options).catch((error) => unreadable(folder, error));
  for (const entry of entries ?? []) {
    if (entry.isDirectory()) yield* walk(root, unreadable, `${folder}${entry.name}/`);
    else if (entry.isFile()) yield folder + entry.name;
  }
}

/** The digests by name, sorted, as `sha256sum -c` reads them. */
export function manifest(digests: Map<string, string>): Buffer {
  const lines = [...digests.keys()].sort().map((name) => {
    const escaped = name.replaceAll('\\', '\\\\').replaceAll('\n', '\\n').replaceAll('\r', '\\r');
    // A bare "-" would mean standard input.
    return `${escaped === name ? '' : '\\'}${digests.get(name)}  ${name === '-' ? './-' : escaped}\n`;
  });
  return bytesOf(lines.join(''));
}
