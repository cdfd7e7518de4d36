import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { messageOf } from '../../../core/index.js';
import type { Option } from './command.js';
import { Exit, Failure, misuse } from './failure.js';

export const FILE: Option = ['path', 'Read the JSON from this file, or with - from stdin'];

/** JSON begins with an ASCII character, so with no byte-order mark its zero byte tells the order. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return (first === 0xff && second === 0xfe) || second === 0 ? 'utf-16le' : 'utf-8';
}

function decode(bytes: Uint8Array, source: string): string {
  const decoder = new TextDecoder(encodingOf(bytes), { fatal: true });
  try {
    const text = decoder.decode(bytes);
    // Otherwise it is UTF-32, or no text at all.
    if (!text.includes('\0')) return text;
  } catch {
    // A code page cannot be told from the bytes, and a guess would store the wrong letters.
  }
  throw misuse(`${source} is not text in UTF-8 or UTF-16. Save it as UTF-8.`);
}

function placeOf(text: string, position: number): string {
  const lines = text.slice(0, position).split(/\r\n?|\n/);
  return `line ${lines.length}, column ${(lines.at(-1) as string).length + 1}`;
}

/** `JSON.parse` would round a long id without a word. */
function checkNumbers(text: string, source: string): void {
  const outsideStrings = text.replace(/\\./g, '__').matchAll(/"[^"]*"|(-?\d[\d.e+-]*)/gi);
  for (const { 1: digits, index } of outsideStrings) {
    if (digits === undefined) continue;
    const number = Number(digits);
    if (/[.e]/i.test(digits) ? Number.isFinite(number) : Number.isSafeInteger(number)) continue;
    throw misuse(`${source} has a number too large to keep exactly, at ${placeOf(text, index)}. Write it as a string.`);
  }
}

export function parseJson(marked: string, source: string, advice = ''): unknown {
  const text = marked.replace(/^\uFEFF+/, '');
  if (text.trim() === '') throw misuse(`${source} is empty, but must be JSON.`);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    const reason = messageOf(error)
      .replace(/(?: in JSON)? at position (\d+).*/, (_, position) => ` at ${placeOf(text, Number(position))}`)
      .replace(/(?:\.{3})? is not valid JSON$/, '')
      .replace(/[ \t\r\n]+/g, ' ');
    throw misuse(`${source} is not valid JSON: ${reason}.${advice}`);
  }
  checkNumbers(text, source);
  return value;
}

async function read(file: string): Promise<Uint8Array> {
  try {
    return await readFile(file);
  } catch (error) {
    if (Object(error).code === 'ENOENT') throw new Failure(Exit.notFound, `There is no file ${file}.`);
    throw misuse(`The file ${file} cannot be read (${messageOf(error)}).`);
  }
}

/** The value that was given inline, in a file, or on stdin for `-`. With none of them, `undefined`. */
export async function readJson(
  inline: string | undefined,
  file: string | undefined,
  names = { inline: 'The argument', file: '--file' },
): Promise<unknown> {
  if (inline !== undefined && file !== undefined) throw misuse(`Give the JSON inline or with ${names.file}, not both.`);
  if ((inline ?? file) === '-') return parseJson(decode(await buffer(process.stdin), 'Stdin'), 'Stdin');
  if (file !== undefined) return parseJson(decode(await read(file), `The file ${file}`), `The file ${file}`);
  const advice = ` A string needs quotes that the shell leaves, as in '"text"'. For a file, use ${names.file}.`;
  return inline === undefined ? undefined : parseJson(inline, names.inline, advice);
}
