import { rewrite } from './rewrite.js';
import { ThreadFile } from './thread-file.js';

export interface LoaderOptions {
  readonly file: ConstructorParameters<typeof ThreadFile>;
}

/** On the module, so that it is still known when webpack takes that from its cache. */
export interface BuildInfo {
  callboardPaths?: string[];
}

interface LoaderContext {
  readonly resourcePath: string;
  readonly _module: { readonly buildInfo: BuildInfo };
  getOptions(): LoaderOptions;
  callback(error: null, code: string, map: unknown): void;
}

const TYPESCRIPT = /\.[cm]?tsx?$/;
/** Names whose only use may have been replaced, which is an error under `noUnusedLocals`. */
const MENTIONS =
  '// @ts-ignore\ntype $cbMentions = [typeof __filename, typeof __dirname, typeof fileURLToPath, typeof path, typeof join, typeof resolve];\n';

export default function load(this: LoaderContext, source: string, map: unknown): void {
  const path = this.resourcePath;
  // ts-loader checks the types of what it gets from here.
  const isTyped = TYPESCRIPT.test(path);
  let ending = '';
  const code = rewrite(source, path, (file) => {
    (this._module.buildInfo.callboardPaths ??= []).push(file);
    const url = new ThreadFile(...this.getOptions().file).urlOf(file, '__webpack_base_uri__');
    if (isTyped) ending = MENTIONS;
    return isTyped ? `(${url}) as any` : url;
  });
  this.callback(null, (code ?? source) + ending, map);
}
