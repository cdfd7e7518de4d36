import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/process.ts';
import { definitions, helper, main, PRINTED } from './sources.ts';

const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const ENTRIES = Object.keys(manifest.exports).flatMap((path) =>
  path.endsWith('.json') ? [] : `callboard${path.slice(1)}`,
);

export function testResolvers(bench) {
  test('"Are the types wrong?" finds no problem', async () => {
    const ended = await bench.project({}).node(bench.tool('.bin/attw'), '--no-definitely-typed', bench.tarball);
    expect(ended).toMatchObject({ code: 0, stdout: expect.stringContaining('No problems found') });
  });

  test('on Node, require and import of every entry give the same values', async () => {
    const script = `(async () => {
      for (const entry of ${JSON.stringify(ENTRIES)})
        for (const [name, value] of Object.entries(await import(entry)))
          if (require(entry)[name] !== value) console.log(entry, name);
    })()`;
    expect(await bench.project({ 'main.cjs': script }).node('main.cjs')).toMatchObject({ code: 0, stdout: '' });
  });

  test.each([
    ['commonjs', 'node10', 'commonjs'],
    ['node16', 'node16', 'commonjs'],
    ['nodenext', 'nodenext', 'module'],
    ['esnext', 'bundler', 'module'],
  ])(
    'tsc with module %s and resolution %s finds the types, and its output runs',
    async (module, moduleResolution, type) => {
      const self = type === 'module' ? 'import.meta.url' : '__filename';
      const compilerOptions = { module, moduleResolution, target: 'es2022', strict: true, types: ['node'] };
      const project = bench.project({
        'package.json': { type },
        'tsconfig.json': {
          compilerOptions: { ...compilerOptions, esModuleInterop: true, skipLibCheck: moduleResolution === 'node10' },
        },
        'helper.ts': helper(': number'),
        'jobs.ts': definitions({ self, type: ': number' }),
        'main.ts': main(),
        'entries.ts': `${ENTRIES.map((entry, n) => `export * as entry${n} from '${entry}';`).join('\n')}
        import { createDispatcher } from 'callboard';
        import callboard from 'callboard/plugin';
        import { double } from './jobs.js';
        callboard.vite();
        // @ts-expect-error
        createDispatcher().dispatch(double, 'text');`,
      });
      await project.build(bench.tool('typescript/bin/tsc'));
      expect(await project.node('main.js')).toMatchObject(PRINTED);
    },
  );
}
