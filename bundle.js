// Bundles the package into a few files. Every thread imports it, and Node's loader takes about a
// millisecond for each module.

import { buildSync } from 'esbuild';

buildSync({
  entryPoints: {
    index: 'index.ts',
    testing: 'core/simulation/index.ts',
    workflow: 'actors/workflow/index.ts',
    worker: 'core/threads/worker.ts',
    // Our own jobs. As entries, they are exported by whichever file their `import.meta.url` ends up naming.
    'actor-job': 'actors/actor/remote/host.ts',
    'loop-job': 'actors/patterns/loops/run-chunk.ts',
    'store-job': 'actors/workflow/stores/store-job.ts',
  },
  outdir: 'dist',
  bundle: true,
  splitting: true,
  packages: 'external',
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  sourcemap: true,
  logLevel: 'warning',
});
