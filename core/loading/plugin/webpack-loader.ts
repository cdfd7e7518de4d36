import { rewrite } from './rewrite.js';
import { ThreadFile } from './thread-file.js';

export interface LoaderOptions {
  readonly file: ConstructorParameters<typeof ThreadFile>;
}

/** On the module, so that it is still known when webpack takes that from its cache. */
export interface BuildInfo {
  callboardPath?: string;
}

interface LoaderContext {
  readonly resourcePath: string;
  readonly _module: { readonly buildInfo: BuildInfo };
  getOptions(): LoaderOptions;
  callback(error: null, code: string, map: unknown): void;
}

export default function load(this: LoaderContext, source: string, map: unknown): void {
  const code = rewrite(source, this.resourcePath, () => {
    this._module.buildInfo.callboardPath = this.resourcePath;
    return new ThreadFile(...this.getOptions().file).urlOf(this.resourcePath, '__webpack_base_uri__');
  });
  this.callback(null, code ?? source, map);
}
