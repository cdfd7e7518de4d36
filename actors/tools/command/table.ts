import { printable } from './terminal.js';

const UNSEEN = /[\p{Mn}\p{Me}\p{Cf}]/gu;
const WIDE = /[\p{sc=Han}\p{Emoji_Presentation}\u3000-\u30ff\uac00-\ud7a3\uff01-\uff60]/gu;

/** About how many columns a terminal gives the text. */
function widthOf(text: string): number {
  return [...text.replace(UNSEEN, '').replace(WIDE, '  ')].length;
}

/** Lines with their columns aligned. No cell is cut, so that an id can be copied. */
export function table(rows: readonly (readonly string[])[]): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths: number[] = [];
  for (const row of cells)
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, widthOf(cell));
  const pad = (cell: string, column: number): string => cell + ' '.repeat((widths[column] as number) - widthOf(cell));
  return cells.map((row) => row.map(pad).join('  ').trimEnd());
}
