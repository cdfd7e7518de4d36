import { createHash } from 'node:crypto';
import { relative } from 'node:path';
import { BUNDLED_MODULES, MARK } from '../module-url.js';

/** One file that has all that threads load, for bundlers whose entries would each get a copy of what they share. */
export class ThreadFile {
  readonly name: string;

  /** `identity` tells it from those of other builds in the same folder. */
  constructor(
    private readonly root: string,
    identity: unknown,
    isModule: boolean,
  ) {
    const hash = createHash('sha256')
      .update(JSON.stringify([identity]).replaceAll(root, ''))
      .digest('hex');
    this.name = `callboard-${hash.slice(0, 8)}.${isModule ? 'mjs' : 'cjs'}`;
  }

  /** An expression for a module's URL, from one for the URL or the path of any file of the output. */
  urlOf(path: string, here: string): string {
    return `${here} + ${JSON.stringify(`${MARK}=${this.name}:${this.keyOf(path)}`)}`;
  }

  /** Its source. No module runs until a thread asks for it. */
  source(paths: Iterable<string>, specifierOf = (path: string): string => path): string {
    const quote = JSON.stringify;
    const loaders = [...new Set(paths)]
      .sort()
      .map(
        (path) => `${quote(this.keyOf(path))}: () => import(/* webpackMode: "eager" */ ${quote(specifierOf(path))})`,
      );
    return `Object.assign((globalThis[Symbol.for(${quote(BUNDLED_MODULES)})] ??= {}), { ${loaders.join(', ')} });`;
  }

  private keyOf(path: string): string {
    return encodeURIComponent(relative(this.root, path));
  }
}
