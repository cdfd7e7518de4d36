// The first release itself, built from this repository's history.

import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { skipWith } from '../support/optional.ts';
import { FIXTURES, startNode } from '../support/workflow-node.ts';
import { buildRelease, NO_RELEASE } from './first-release.js';

/** Gives the folder of today's fixtures, in which 'callboard' is the release. Undefined without that commit. */
async function build(folder) {
  if (!(await buildRelease(folder))) return undefined;
  const fixtures = join(folder, 'fixtures');
  cpSync(FIXTURES, fixtures, { recursive: true });
  return fixtures;
}

/** Gives a `startNode` of the release for the tests of one file. The first call builds it. */
export function useRelease() {
  let folder;
  let built;
  afterAll(() => folder && rmSync(folder, { recursive: true, force: true }));
  return async (store, options = {}) => {
    built ??= build((folder = mkdtempSync(join(tmpdir(), 'callboard-release-'))));
    const fixtures = (await built) ?? skipWith(NO_RELEASE);
    const node = startNode(store, { ...options, fixtures });
    await node.ask('open');
    return node;
  };
}
