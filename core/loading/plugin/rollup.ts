// For Rollup, Rolldown and Vite. Each module that defines something becomes a chunk that a thread can import.

import { basename, dirname, extname } from 'node:path';
import type { Plugin } from 'rolldown';
import { MARK } from '../module-url.js';
import { isOwnFile, PEERS, rewrite, SCRIPT } from './rewrite.js';

/** `chunks` gets the reference of each chunk that it emits. */
export const rollupPlugin = (chunks = new Set<string>()): Plugin => ({
  name: 'callboard',

  resolveId: {
    order: 'pre',
    filter: { id: PEERS },
    async handler(id, importer) {
      if (!PEERS.test(id) || !importer || !isOwnFile(importer)) return null;
      const found = await this.resolve(id, importer, { skipSelf: true });
      return found && !found.id.includes('optional-peer-dep') ? found : { id, external: true };
    },
  },

  transform: {
    order: 'pre',
    handler(source, id) {
      if (!SCRIPT.test(id) || id.startsWith('\0')) return null;
      const code = rewrite(source, id, () => {
        const name = `callboard-${basename(id, extname(id))}`;
        const chunk = this.emitFile({ type: 'chunk', id, name, preserveSignature: 'strict' });
        chunks.add(chunk);
        return `import.meta.ROLLUP_FILE_URL_${chunk} + ${JSON.stringify(MARK)}`;
      });
      return code === undefined ? null : { code, map: null };
    },
  },

  // There is more than one chunk, which needs a folder.
  outputOptions: ({ file, ...rest }) =>
    file
      ? {
          ...rest,
          dir: dirname(file),
          entryFileNames: basename(file),
          chunkFileNames: rest.chunkFileNames ?? `[name]-[hash]${extname(file)}`,
        }
      : null,
});
