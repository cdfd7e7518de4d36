// An assignment to a variable leaves no mark on the state, so only the factory's text can show that it is lost.

import tokenize from 'js-tokens';

interface Token {
  readonly text: string;
  /** How many brackets are open around it. */
  readonly depth: number;
}

/** A name of one or two letters may be a minifier's, which uses it for other things too. */
const NAME = /^[a-z]\w{2,}$/i;
const ASSIGNMENT = /^(?:[-+*/%&|^]|\*\*|&&|\|\||\?\?)?=$|^\+\+$|^--$/;
const OPENING = /^[([{]$/;
const CLOSING = /^[)\]}]$/;
const DECLARATION = /^(?:const|let|var)$/;

function tokensOf(source: string): Token[] {
  let depth = 0;
  return Array.from(tokenize(source))
    .filter(({ type }) => !/Comment|WhiteSpace|LineTerminator/.test(type))
    .map(({ value: text }) => ({ text, depth: OPENING.test(text) ? depth++ : CLOSING.test(text) ? --depth : depth }));
}

/** The places of the names that are bound by the name or the pattern at `start`. */
function boundAt(tokens: readonly Token[], start: number): number[] {
  const end = tokens.findIndex(
    ({ text, depth }, at) => at >= start && depth === tokens[start]?.depth && !OPENING.test(text),
  );
  return Array.from({ length: end - start + 1 }, (_, offset) => start + offset).filter(
    (at) =>
      NAME.test(tokens[at]?.text ?? '') && tokens[at + 1]?.text !== ':' && !/^[=.]$/.test(tokens[at - 1]?.text ?? ''),
  );
}

/** A variable that holds the state or a field of it, or is the factory's own, and that its methods seem to assign to. */
export function findLostVariable(factory: object): string | undefined {
  const tokens = tokensOf(String(factory));
  const textAt = (at: number): string => tokens[at]?.text ?? '';
  const opening = tokens.findIndex(({ text }) => text === '(' || text === '=>');
  const parameters = boundAt(tokens, textAt(opening) === '(' ? opening + 1 : opening - 1);
  const declared = tokens.flatMap(({ text }, at) =>
    DECLARATION.test(text) ? boundAt(tokens, at + 1).map((place) => ({ place, by: at })) : [],
  );
  const own = declared.filter(({ by }) => tokens[by]?.depth === 1).map(({ place }) => place);
  // What comes before the factory's `return` may only be preparing its variables.
  const methods = Math.max(
    ...parameters,
    tokens.findLastIndex(({ text, depth }) => text === 'return' && depth === 1),
  );
  const isAssigned = (name: string): boolean =>
    tokens.some(
      ({ text }, at) =>
        at > methods &&
        text === name &&
        textAt(at - 1) !== '.' &&
        (ASSIGNMENT.test(textAt(at + 1)) || (/^(?:\+\+|--)$/.test(textAt(at - 1)) && !/^[.[]$/.test(textAt(at + 1)))),
    );
  const isShadowed = (at: number): boolean =>
    declared.some(({ place }) => place !== at && textAt(place) === textAt(at));
  return [...parameters, ...own]
    .filter((at) => !isShadowed(at))
    .map(textAt)
    .find(isAssigned);
}
