// `registerError` and `registerClass` know a class by its name. A minifier gives it one name on the main thread, and may
// give it another on the threads and in the next deploy.

import { blank } from './blank.js';

const DECLARATION = /(?<!\bdeclare\s+(?:abstract\s+)?)\bclass\s+(?!extends\b)([\w$]+)([\w$.,<>\s]*)\{/g;
const REGISTERS = /\bregister(?:Error|Class)\b/;
const EXTENDS_ERROR = /\bextends\s+[\w$.]*(?:Error|Exception)\b/;

/** Fixes the names of error classes, and of all classes in a module that registers one. No line moves. */
export function keepClassNames(source: string, path: string): string {
  const registers = REGISTERS.test(source);
  if (path.includes('node_modules') || !(registers || EXTENDS_ERROR.test(source))) return source;
  const bare = blank(source, path);
  if (/\bstatic\s+(?:\w+\s+)*name\b/.test(bare)) return source;
  return [...bare.matchAll(DECLARATION)].reduceRight((code, { 0: head, 1: name, 2: heritage, index }) => {
    if (!registers && !EXTENDS_ERROR.test(heritage as string)) return code;
    const at = index + head.length;
    return `${code.slice(0, at)} static { Object.defineProperty(this, "name", { value: "${name}" }); }${code.slice(at)}`;
  }, source);
}
