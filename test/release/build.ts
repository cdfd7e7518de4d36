// The first release itself, built from this repository's history.

import { cpSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { skipWith } from '../support/optional.ts';
import { succeed } from '../support/package.ts';
import { ROOT } from '../support/process.ts';
import { FIXTURES, startNode } from '../support/workflow-node.ts';

const RELEASE = '43c2032';

/** Gives the folder of today's fixtures, in which 'callboard' is the release. Undefined without that commit. */
async function build(folder) {
  const [archive, fixtures] = [join(folder, 'release.tar'), join(folder, 'fixtures')];
  try {
    await succeed(ROOT, 'git', 'archive', `--output=${archive}`, RELEASE);
  } catch {
    return undefined;
  }
  await succeed(folder, 'tar', '-xf', archive);
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  await succeed(folder, process.execPath, 'bundle.js');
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
    const fixtures = (await built) ?? skipWith(`Needs git, and the commit ${RELEASE}. Run "git fetch --unshallow".`);
    const node = startNode(store, { ...options, fixtures });
    await node.ask('open');
    return node;
  };
}
