import { statSync } from 'node:fs';

const isFile = (path: string): boolean => !!statSync(path, { throwIfNoEntry: false })?.isFile();

/** The file that a path stands for. As in an import, `a.js` may be `a.ts`, and as in a `require`, `a` may be `a.js`. */
export function moduleFile(path: string): string | undefined {
  const typed = path.replace(/\.([cm]?)js$/, '.$1ts');
  return [path, typed, `${typed}x`, `${path}.js`, `${path}.ts`].find(isFile);
}
