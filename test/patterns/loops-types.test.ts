import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));

test("a loop's types follow from its job", () => {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target esnext --types node';
  const command = [path('../../node_modules/typescript/bin/tsc'), ...flags.split(' '), path('fixtures/loop-types.ts')];
  const { status, stdout } = spawnSync(process.execPath, command, { encoding: 'utf8', cwd: path('../..') });
  expect({ status, stdout }).toEqual({ status: 0, stdout: '' });
});
