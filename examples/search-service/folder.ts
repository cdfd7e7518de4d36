import { realpath, stat } from 'node:fs/promises';
import { join, sep } from 'node:path';

/**
 * The real path of the regular file that `name` means inside `folder`, which must be a real path itself. There is none
 * if `..` or a link leads outside. Whoever can write to the folder is trusted not to swap in a link afterwards.
 */
export async function findFile(folder: string, name: string): Promise<string | undefined> {
  const inside = join(folder, sep);
  const asked = join(folder, name);
  // Before the disk is asked, so that no answer tells what exists outside.
  if (!asked.startsWith(inside)) return undefined;
  try {
    const path = await realpath(asked);
    return path.startsWith(inside) && (await stat(path)).isFile() ? path : undefined;
  } catch {
    return undefined;
  }
}
