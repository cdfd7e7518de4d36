// Every js or ts block of the manual is a whole program or, if its first line is a comment with a file name,
// a module that the page's programs may import. What follows "// prints: " must be printed, in order.
// The ts blocks are type-checked too. The recipes of toolchains.md are run by test/toolchains.
// A program that reads DATABASE_URL gets an empty PostgreSQL database.

import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { usePostgres } from './support/postgres.ts';
import { application, ROOT, run } from './support/process.ts';

const docs = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
const PACKAGES = [
  'xstate',
  'fast-check',
  'pg',
  'tsx',
  '@types/node',
  '@opentelemetry/api',
  '@opentelemetry/sdk-trace-base',
];
const postgres = usePostgres();

const anchorsOf = (path) =>
  [...readFileSync(path, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

describe.each(['README.md', 'ARCHITECTURE.md', ...docs.map((name) => `docs/${name}`)])('%s', (page) => {
  const text = readFileSync(join(ROOT, page), 'utf8');
  const blocks = [...text.matchAll(/^```([jt]s)\n(.*?)^```/gms)]
    .filter(([, language]) => page !== 'docs/toolchains.md' || language === 'ts')
    .map(([, language, code], index) => ({
      name: /^\/\/ ([\w.-]+\.[jt]s)\n/.exec(code)?.[1] ?? `program-${index + 1}.${language}`,
      code,
    }));
  const install = () => application(Object.fromEntries(blocks.map(({ name, code }) => [name, code])), PACKAGES);
  const typed = blocks.map(({ name }) => name).filter((name) => name.endsWith('.ts'));

  if (typed.length > 0)
    test('has TypeScript that type-checks', async () => {
      const flags = '--noEmit --strict --skipLibCheck --module nodenext --types node'.split(' ');
      const ended = await run(join(ROOT, 'node_modules/.bin/tsc'), [...flags, ...typed], { cwd: install() });
      expect(ended).toMatchObject({ code: 0, stdout: '' });
    });

  test('has no dead link, and no code that is not run', () => {
    const links = [...text.matchAll(/\]\((?!https?:)([^)#]+)/g)].map(([, path]) => path);
    expect(links.filter((path) => !existsSync(join(ROOT, dirname(page), path)))).toEqual([]);
    for (const [, path, anchor] of text.matchAll(/\]\((?!https?:)([^)#]*)#([^)]+)/g))
      expect(anchorsOf(path ? join(ROOT, dirname(page), path) : join(ROOT, page)), path).toContain(anchor);
    expect(text).not.toMatch(/^```(typescript|javascript)/m);
  });

  test.for(blocks)('$name prints what it says', async ({ name, code }) => {
    const args = name.endsWith('.ts') ? ['--import', 'tsx', name] : [name];
    const env = code.includes('process.env.DATABASE_URL') ? { DATABASE_URL: await postgres.database() } : {};
    const { stdout, ...rest } = await run(process.execPath, args, { cwd: install(), env });
    expect(rest).toMatchObject({ code: 0, stderr: '' });
    let position = 0;
    for (const [, expected] of code.matchAll(/\/\/ prints: (.*)/g)) {
      expect(stdout.slice(position)).toContain(expected);
      position = stdout.indexOf(expected, position) + expected.length;
    }
  });
});
