import { transform } from 'esbuild';
import { expect, test } from 'vitest';
import { keepClassNames } from '../../core/loading/plugin/class-names.ts';

/** The name of the class `Refused` that this TypeScript declares, once it is minified. */
async function nameAfterMinifying(declaration) {
  const source = `globalThis.made = (() => { const mixin = (base) => base; ${declaration}\nreturn Refused; })();`;
  const { code } = await transform(keepClassNames(source, 'errors.ts'), { loader: 'ts', minify: true });
  return new Function('globalThis', 'registerError', `${code} return globalThis.made.name;`)({}, () => {});
}

test.each([
  'class Refused extends Error {}',
  'class Refused<T = string> extends Error {}',
  'class Refused<T extends { id: number }> extends Error {}',
  'class Refused<T extends (a: 1) => { b: 2 }> extends Error {}',
  "class Refused<T extends 'a' | 'b'[]> extends Error {}",
  'class Refused extends Error implements Pick<{ id: 1 }, never> {}',
  'class Refused extends mixin(Error, { most: 1 < 2 }) {} registerError(Refused);',
  'class Refused extends mixin(class Inner extends Error {}) {} registerError(Refused);',
  "class Other extends Error { static name = 'Own' } class Refused extends Error {}",
  'declare class Ambient extends Error {} class Refused extends Error {}',
])('a class keeps its name through a minifier: %s', async (declaration) => {
  expect(await nameAfterMinifying(declaration)).toBe('Refused');
});

test.each(["static name = 'Own'", "static get name() { return 'Own'; }"])(
  'a class with %s keeps that',
  async (member) => {
    expect(await nameAfterMinifying(`class Refused extends Error { ${member} }`)).toBe('Own');
  },
);

test('text in JSX that reads like a class is left alone', () => {
  const source = 'registerError(Refused); const page = <p>The class of {year}, a class act</p>;';
  expect(keepClassNames(source, 'page.js')).toBe(source);
});
