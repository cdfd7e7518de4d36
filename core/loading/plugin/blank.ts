import tokenize from 'js-tokens';

const NOT_CODE = /String|Template|Comment|RegularExpression|JSXText/;
/** There, `<T>value` is a cast. JavaScript may have JSX whatever its extension. */
const WITHOUT_JSX = /\.[cm]?ts$/;

/** The code with its strings and comments blanked, so that a pattern finds nothing in them. A string leaves a `"`. */
export function blank(code: string, path: string): string {
  let bare = '';
  for (const { type, value } of tokenize(code, { jsx: !WITHOUT_JSX.test(path) } as { jsx: true }))
    bare += NOT_CODE.test(type) ? (type.endsWith('Comment') ? ' ' : '"').padEnd(value.length) : value;
  return bare;
}
