// Bundles the package into a few files. Every thread imports it, and Node's loader takes about a
// millisecond for each module.

import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { build } from 'rolldown';

const PARTS_APART = /core.simulation|core.loading.plugin|actors.(encoding|durable|cluster|tools)/;
const ENTRIES = {
  index: 'index.ts',
  testing: 'core/simulation/index.ts',
  workflow: 'actors/durable/index.ts',
  cluster: 'actors/cluster/index.ts',
  inspector: 'actors/tools/index.ts',
  plugin: 'core/loading/plugin/index.ts',
};
const read = (path) => readFileSync(path, 'utf8');
const notice = (name) => `/*! Includes ${name}.\n\n${read(`node_modules/${name}/LICENSE`)}*/`;

// To import one of Node's modules reads all its exports, and for these that loads much else: 30 ms of it on Node 24.
const COSTLY_IMPORT = /^import \{(.*)\} from ("node:(?:fs|util|v8)");$/gm;
// Deno 2.0 has no `getBuiltinModule`. Called so, `createRequire` is not followed by webpack.
const GET_BUILT_IN = '(process.getBuiltinModule ?? Reflect.get(NodeModule, "createRequire")("/"))';
const asRequire = (_, names, id) => `const {${names.replaceAll(' as ', ': ')}} = ${GET_BUILT_IN}(${id});`;
// One character beyond Latin-1 would make V8 keep, and decode, the whole file at two bytes each.
const asEscape = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
const quickToLoad = {
  name: 'quick-to-load',
  renderChunk(code, { name }) {
    if (name !== 'runtime') return null;
    if (!code.includes('import NodeModule')) throw new Error('The runtime must import node:module as NodeModule.');
    // Line for line, so the source map holds.
    return { code: code.replace(COSTLY_IMPORT, asRequire).replace(/[\u0080-\uffff]/g, asEscape), map: null };
  },
};

const { output } = await build({
  input: {
    ...ENTRIES,
    'webpack-loader': 'core/loading/plugin/webpack-loader.ts',
    command: 'actors/tools/command/main.ts',
    // Our own jobs. As entries, they are exported by whichever file their `import.meta.url` ends up naming.
    'thread-job': 'core/threads/worker.ts',
    'actor-job': 'actors/actor/remote/host.ts',
    'loop-job': 'actors/patterns/loops/run-chunk.ts',
    'store-job': 'actors/durable/store/store-job.ts',
  },
  platform: 'node',
  external: (id, importer) => importer !== undefined && /^[\w@][^\\]*$/.test(id),
  transform: { target: 'node20.19' },
  plugins: [quickToLoad],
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

// The same files as CommonJS, for Jest, which cannot require an ES module. Node itself never loads them, and so has one
// copy of each class. Their `import.meta.url` is the original's, which is what threads load.
const ONLY_ES_MODULES = ['devalue', 'js-tokens'];
for (const { type, fileName, imports } of output) {
  if (type !== 'chunk' || /^(command|webpack-loader|\w+-job)\.js$/.test(fileName)) continue;
  const included = imports.filter((name) => ONLY_ES_MODULES.includes(name));
  await build({
    input: `dist/${fileName}`,
    platform: 'node',
    external: (id, importer) =>
      !!importer &&
      !included.some((name) => `${id} ${importer}`.includes(join('node_modules', name))) &&
      !included.includes(id),
    makeAbsoluteExternalsRelative: false,
    transform: { define: { 'import.meta.url': 'ORIGINAL_URL' } },
    output: {
      file: `dist/cjs/${fileName}`,
      format: 'cjs',
      exports: 'named',
      esModule: true,
      dynamicImportInCjs: false,
      intro: `const ORIGINAL_URL = require('node:url').pathToFileURL(\`\${__dirname}/../${fileName}\`).href;`,
      postFooter: included.map(notice).join('\n'),
    },
  });
}
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');

// The declarations are CommonJS, which ES modules can import too, so both kinds of code have the same types.
for (const [name, source] of Object.entries(ENTRIES)) {
  const from = `'./cjs/${source.replace(/\.ts$/, '.js')}'`;
  const byDefault = `declare const plugins: typeof import(${from});\nexport default plugins;\n`;
  writeFileSync(`dist/${name}.d.ts`, `export * from ${from};\n${name === 'plugin' ? byDefault : ''}`);
}

// The inspector's page, with Preact inside it.
const PAGE = 'actors/tools/inspector/page';
await build({
  input: `${PAGE}/main.tsx`,
  platform: 'browser',
  tsconfig: `${PAGE}/tsconfig.json`,
  output: {
    file: 'dist/inspector-page/page.js',
    minify: true,
    postBanner: notice('preact'),
  },
});
const sheets = ['base', 'frame', 'lists', 'plots'].map((name) => read(`${PAGE}/styles/${name}.css`));
writeFileSync('dist/inspector-page/page.css', sheets.join('\n'));
for (const name of ['index.html', 'icon.svg']) copyFileSync(`${PAGE}/${name}`, `dist/inspector-page/${name}`);
