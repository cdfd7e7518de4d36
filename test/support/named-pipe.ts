import { execFileSync } from 'node:child_process';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { folder } from './process.ts';

/** A named pipe. `blocked` resolves once it has a reader, with the function that lets that go. */
export function usePipe() {
  const path = join(folder(), 'pipe');
  execFileSync('mkfifo', [path]);
  const blocked = async () => {
    const file = await open(path, 'w');
    onTestFinished(() => file.close());
    return () => file.close();
  };
  return { path, blocked };
}
