import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import fs from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

/** Two updates can both start from the same contents. */
function broken(files, path) {
  return async (key, value) => {
    const settings = JSON.parse(await files.readFile(path, 'utf8'));
    await files.writeFile(path, JSON.stringify({ ...settings, [key]: value }));
  };
}

function fixed(files, path) {
  const update = broken(files, path);
  let last = Promise.resolve();
  return (key, value) => {
    const result = last.then(() => update(key, value));
    last = result.catch(() => {});
    return result;
  };
}

async function scenario(openSettings, remote) {
  const path = join(tmpdir(), `callboard-settings-${randomBytes(8).toString('hex')}.json`);
  writeFileSync(path, '{}', { flag: 'wx' });
  try {
    const set = openSettings(remote(fs, { name: 'fs' }), path);
    await Promise.all([set('theme', 'dark'), sleep(500).then(() => set('font', 'serif'))]);
    assert.deepEqual(JSON.parse(readFileSync(path, 'utf8')), { theme: 'dark', font: 'serif' }, 'A setting was lost.');
  } finally {
    rmSync(path);
  }
}

export default {
  name: 'a read-modify-write of a real file',
  symptom: /setting was lost/,
  options: { globals: true },
  broken,
  fixed,
  scenario,
};
