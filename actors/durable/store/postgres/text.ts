// PostgreSQL's text cannot hold U+0000, so that and U+0001 are stored as U+0001 and then U+0001 or U+0002.
// In JSON they are escapes, so the text is changed as a whole. Each pattern steps over the other escapes.

export const conceal = (json: string): string =>
  json.includes('\\u000')
    ? json.replace(/\\(?:u000([01])|.)/g, (all, digit) => (digit ? `\\u0001\\u000${Number(digit) + 1}` : all))
    : json;
export const reveal = (json: string): string =>
  json.includes('\\u0001')
    ? json.replace(/\\(?:u0001\\u000([12])|.)/g, (all, digit) => (digit ? `\\u000${digit - 1}` : all))
    : json;
