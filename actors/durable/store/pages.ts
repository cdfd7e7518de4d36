// A history or an inbox can outgrow what one answer may hold, so both are read in pages.

import type { Entry, Message, Name, RunRecord } from './store.js';

/** A page takes no more once it has `size` characters, with `overhead` for each item. PostgreSQL counts bytes. */
export const PAGE = { size: 2 ** 20, overhead: 256 };

type Item = Pick<Entry, 'value'> | Pick<Message, 'payload'>;

export const sizeOf = (item: Item): number =>
  (('value' in item ? item.value : item.payload)?.length ?? 0) + PAGE.overhead;

/** About how many characters of values a call has read. */
export function sizeOfAnswer(name: Name, answer: unknown): number {
  let size = 0;
  if (name === 'history' || name === 'mail' || name === 'answers' || name === 'deadLetters')
    for (const item of answer as Item[]) size += sizeOf(item);
  else if (name === 'progress') return sizeOfAnswer('history', (answer as { values: Item[] }).values);
  else if (name === 'details') return (answer as { progress: string | null }).progress?.length ?? 0;
  else if (name === 'get')
    for (const { input, outcome, snapshot } of answer as RunRecord[])
      size += input.length + (outcome?.length ?? 0) + (snapshot?.length ?? 0);
  return size;
}

export function firstPage<T extends Item>(items: Iterable<T>): T[] {
  const page: T[] = [];
  let size = 0;
  for (const item of items) {
    page.push(item);
    if ((size += sizeOf(item)) >= PAGE.size) break;
  }
  return page;
}

/** A character may take three bytes. */
export const mayBeFull = (page: readonly Item[]): boolean =>
  3 * page.reduce((sum, item) => sum + sizeOf(item), 0) >= PAGE.size;

/** All the pages. `read` gets the last item so far. */
export async function readPages<T extends Item>(read: (last: T | undefined) => Promise<T[]>): Promise<T[]> {
  const pages = [await read(undefined)];
  for (let page = pages[0] as T[]; mayBeFull(page); pages.push(page)) page = await read(page.at(-1));
  return pages.flat();
}
