// `registerError` and `registerClass` know a class by its name. A minifier gives it one name on the main thread, and may
// give it another on the threads and in the next deploy.

import { blank } from './blank.js';

const DECLARATION =
  /(?<!\bdeclare\s+(?:abstract\s+)?)\bclass\s+(?!extends\b)([\w$]+)(?=\s*[<{]|\s+(?:extends|implements)\b)/g;
const REGISTERS = /\bregister(?:Error|Class)\b/;
const EXTENDS_ERROR = /\bextends\s+[\w$.]*(?:Error|Exception)\b/;

/** The place just inside the body of the class whose name ends at `from`. Its types and mixins may have braces too. */
function bodyOf(bare: string, from: number): number | undefined {
  let brackets = 0;
  let angles = 0;
  for (let at = from; at < bare.length && brackets >= 0; at++) {
    const sign = bare[at] as string;
    if (sign === '{' && brackets === 0 && angles === 0) return at + 1;
    if ('([{'.includes(sign)) brackets++;
    else if (')]}'.includes(sign)) brackets--;
    else if (brackets === 0 && sign === '<') angles++;
    else if (brackets === 0 && sign === '>' && bare[at - 1] !== '=') angles--;
  }
  return undefined;
}

/** Whether the class whose body begins at `from` declares a static `name`. */
function hasOwnName(bare: string, from: number): boolean {
  let depth = 0;
  for (const [token] of bare.slice(from).matchAll(/[{}]|\bstatic\s+(?:\w+\s+)*name\b/g)) {
    if (token === '{') depth++;
    else if (token === '}') depth--;
    else if (depth === 0) return true;
    if (depth < 0) break;
  }
  return false;
}

const naming = (name: string): string => ` static { Object.defineProperty(this, "name", { value: "${name}" }); }`;

/** Fixes the names of error classes, and of all classes in a module that registers one. No line moves. */
export function keepClassNames(source: string, path: string): string {
  const registers = REGISTERS.test(source);
  if (path.includes('node_modules') || !(registers || EXTENDS_ERROR.test(source))) return source;
  const bare = blank(source, path);
  const classes = [...bare.matchAll(DECLARATION)].flatMap(({ 0: head, 1: name, index }) => {
    const at = bodyOf(bare, index + head.length);
    if (!at || hasOwnName(bare, at)) return [];
    return registers || EXTENDS_ERROR.test(bare.slice(index, at)) ? { name: name as string, at } : [];
  });
  return classes
    .sort((a, b) => b.at - a.at)
    .reduce((code, { name, at }) => code.slice(0, at) + naming(name) + code.slice(at), source);
}
