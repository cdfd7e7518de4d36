import { realpathSync } from 'node:fs';
import NodeModule from 'node:module';

export type Module = Record<string, unknown>;
/** Loads the module at a path. */
export type Loader = (path: string) => Module | Promise<Module>;

/** Node's own `import()`, which no bundler is to replace. */
export const importNatively = (url: string): Promise<Module> =>
  import(/* webpackIgnore: true */ /* turbopackIgnore: true */ /* @vite-ignore */ url);

/** Node's own `require`, as the file at that path or URL has it. Called so, webpack does not try to follow it. */
export const requireFrom = (base: string): NodeJS.Require => Reflect.get(NodeModule, 'createRequire')(base);

/** A package's file, as the first of these files that can find it does, or else the working directory. */
export function locate(specifier: string, bases: readonly (string | undefined)[]): string | undefined {
  for (const base of [...bases, `${process.cwd()}/`]) {
    try {
      // A command in node_modules/.bin is a link.
      if (base) return requireFrom(base.includes('.bin') ? realpathSync(base) : base).resolve(specifier);
    } catch {
      // The next base may have it.
    }
  }
  return undefined;
}

/** Like `locate`, for a package that must be there. */
export function find(specifier: string, bases: readonly (string | undefined)[]): string {
  const path = locate(specifier, bases);
  if (path) return path;
  throw new Error(`a thread needs "${specifier}" to load it, and cannot find that. Install it in the project.`);
}
