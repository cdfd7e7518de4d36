export type Span = [start: number, end: number];

/** After a callee: the end of `(0, callboard.defineJob)`, type arguments, and the opening of the call. */
export const CALL = String.raw`\)?\s*(?:<(?:[^()]|\([^()]*\))*?>)?\s*\(\s*`;

/** Where the one group of a pattern matches. */
export const spansOf = (bare: string, pattern: string): Span[] =>
  [...bare.matchAll(new RegExp(pattern, 'dg'))].map(({ indices }) => indices?.[1] as Span);

/** Where blanked code has one of the `forms` on its way to one of these functions, directly or through a variable. */
export function firstArguments(bare: string, callees: string[], forms: string): Span[] {
  const groupsOf = (pattern: string): string[] => spansOf(bare, pattern).map((span) => bare.slice(...span));
  const aliases = groupsOf(String.raw`\b(?:${callees.join('|')})(?:\s+as\s+|\s*:\s*)(\w+)`);
  const call = String.raw`\b(?:${[...callees, ...aliases].join('|')})${CALL}`;
  const variables = new Set(groupsOf(String.raw`${call}(\w+)\s*[,)]`));
  variables.delete('__filename');
  const declarations = [...variables].map(
    (name) => String.raw`\b(?:const|let|var)\s+${name}\s*(?::\s*\w+\s*)?=\s*(${forms})(?![\w.])`,
  );
  return [String.raw`${call}(${forms})\s*[,)]`, ...declarations].flatMap((pattern) => spansOf(bare, pattern));
}
