// For Rollup, Rolldown and Vite. Each module that threads load becomes a chunk that a thread can import.

import { basename, dirname, extname, posix } from 'node:path';
import type { Plugin } from 'rolldown';
import { MARK } from '../module-url.js';
import { isOwnFile, PEERS, rewrite, SCRIPT } from './rewrite.js';

/** Stands for a chunk's URL until that is known. A CommonJS module could not hold an `import.meta`. */
const PLACEHOLDER = /__CALLBOARD_CHUNK_([\da-f]+)__/g;

export const rollupPlugin = (): Plugin => ({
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
      const code = rewrite(source, id, (file) => {
        const name = `callboard-${basename(file, extname(file))}`;
        const chunk = this.emitFile({ type: 'chunk', id: file, name, preserveSignature: 'strict' });
        return `__CALLBOARD_CHUNK_${Buffer.from(chunk).toString('hex')}__`;
      });
      return code === undefined ? null : { code, map: null };
    },
  },

  renderChunk: {
    order: 'pre',
    handler(source, { fileName }, { format }) {
      const here = format === 'cjs' ? 'require("node:url").pathToFileURL(__filename)' : 'import.meta.url';
      const code = source.replace(PLACEHOLDER, (_, hex: string) => {
        const path = posix.relative(posix.dirname(fileName), this.getFileName(Buffer.from(hex, 'hex').toString()));
        return `new URL(${JSON.stringify(`./${path}${MARK}`)}, ${here}).href`;
      });
      return code === source ? null : { code, map: null };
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
