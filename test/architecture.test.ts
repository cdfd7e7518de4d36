import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from './support/process.ts';

const sections = readFileSync(join(ROOT, 'ARCHITECTURE.md'), 'utf8').split(/^## /m);
const walks = sections.flatMap((text) => {
  const base = /^Paths are below `(.*)`/m.exec(text)?.[1];
  return base ? { base, text } : [];
});

test('the architecture has a walk through the core, and one through the engine', () => {
  expect(walks.map(({ base }) => base)).toEqual(['core/', 'actors/durable/']);
});

test.for(walks)('each file of the walk through $base exists, and has the function that is named with it', (walk) => {
  const { base, text } = walk;
  const paths = [...text.matchAll(/`([\w/-]+\/[\w-]+\.ts)`/g)].map(([, path]) => path);
  expect(paths.filter((path) => !existsSync(join(ROOT, base, path)))).toEqual([]);
  for (const [, name, path] of text.matchAll(/`(?:\w+\.)?(\w+)`\s+\(`([\w/-]+\.ts)`\)/g))
    expect(readFileSync(join(ROOT, base, path), 'utf8'), path).toMatch(new RegExp(`\\b${name}\\b`));
});
