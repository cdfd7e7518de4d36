/** Text that a query, a page or a terminal might take for something else. */
export const ODD_TEXTS = [
  `'); -- "q" \\`,
  '<img src=x><b>b</b>',
  '\u001b[31mred\u202e',
  'a=b&c=d#e+f',
  '%41%_',
  'nul\0l',
  '__proto__',
];

/** Each as a tag's name and its value. */
export const ODD_TAGS = Object.fromEntries(ODD_TEXTS.map((text) => [text, text]));
