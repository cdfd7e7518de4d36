// Finds the files that a module gives to `fromModule`.

import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { moduleFile } from '../module-file.js';
import { firstArguments, type Span } from './first-arguments.js';

/** In blanked code. */
const TEXT = String.raw`\s*"\s*`;
const END = String.raw`(?:,\s*)?\)`;
const BY_URL = String.raw`(?:new\s+URL\(${TEXT},\s*import\.meta\.url\s*${END}(?:\.href)?|import\.meta\.resolve\(${TEXT}${END})`;
const FORMS = [
  BY_URL,
  String.raw`(?:\w+\.)?fileURLToPath\(\s*${BY_URL}\s*${END}`,
  String.raw`require\.resolve\(${TEXT}${END}`,
  String.raw`(?:\w+\.)?(?:join|resolve)\(\s*(?:__dirname|import\.meta\.dirname)\s*(?:,${TEXT})+${END}`,
].join('|');

function pathOf(form: string, texts: string[], importer: string): string | undefined {
  const [text] = texts as [string];
  if (form.includes('dirname')) return join(importer, '..', ...texts);
  // A package is left to be found at run time.
  if (form.includes('resolve') && !text.startsWith('.')) return undefined;
  if (form.includes('require')) return resolve(importer, '..', text);
  const url = new URL(text, pathToFileURL(importer));
  return url.protocol === 'file:' ? fileURLToPath(url) : undefined;
}

/** Each expression that names a file which exists, with that file. */
export function namedModules(source: string, bare: string, importer: string): { span: Span; file: string }[] {
  return firstArguments(bare, ['fromModule'], FORMS).flatMap((span) => {
    const form = bare.slice(...span);
    const texts = [...form.matchAll(/"/g)].map(({ index }) => {
      const start = span[0] + index;
      return source.slice(start + 1, source.indexOf(source[start] as string, start + 1));
    });
    const path = pathOf(form, texts, importer);
    const file = path && moduleFile(path);
    return file ? { span, file } : [];
  });
}
