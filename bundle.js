// Bundles the package into a few files. Every thread imports it, and Node's loader takes about a
// millisecond for each module.

import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { relative } from 'node:path';
import { build } from 'rolldown';

const PARTS_APART = /core.simulation|core.threads.(worker|job-server)|actors.(encoding|durable|cluster|tools)/;

await build({
  input: {
    index: 'index.ts',
    testing: 'core/simulation/index.ts',
    workflow: 'actors/durable/index.ts',
    cluster: 'actors/cluster/index.ts',
    inspector: 'actors/tools/index.ts',
    command: 'actors/tools/command/main.ts',
    worker: 'core/threads/worker.ts',
    // Our own jobs. As entries, they are exported by whichever file their `import.meta.url` ends up naming.
    'actor-job': 'actors/actor/remote/host.ts',
    'loop-job': 'actors/patterns/loops/run-chunk.ts',
    'store-job': 'actors/durable/store/store-job.ts',
  },
  platform: 'node',
  external: (id, importer) => importer !== undefined && /^[\w@][^\\]*$/.test(id),
  transform: { target: 'node20.19' },
  output: {
    dir: 'dist',
    sourcemap: true,
    chunkFileNames: '[name].js',
    codeSplitting: {
      groups: [
        {
          name: 'runtime',
          test: (id) => /(core|actors)[\\/]/.test(relative('.', id)) && !PARTS_APART.test(relative('.', id)),
        },
      ],
    },
  },
});

// The inspector's page, with Preact inside it.
const PAGE = 'actors/tools/inspector/page';
const read = (path) => readFileSync(path, 'utf8');
await build({
  input: `${PAGE}/main.tsx`,
  platform: 'browser',
  tsconfig: `${PAGE}/tsconfig.json`,
  output: {
    file: 'dist/inspector-page/page.js',
    minify: true,
    postBanner: `/*! Includes Preact.\n\n${read('node_modules/preact/LICENSE')}*/`,
  },
});
const sheets = ['base', 'frame', 'lists', 'plots'].map((name) => read(`${PAGE}/styles/${name}.css`));
writeFileSync('dist/inspector-page/page.css', sheets.join('\n'));
for (const name of ['index.html', 'icon.svg']) copyFileSync(`${PAGE}/${name}`, `dist/inspector-page/${name}`);
