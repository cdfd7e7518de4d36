import { createHash } from 'node:crypto';
import { chmodSync, readFileSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, ROOT, run, start } from '../support/process.ts';

const command = (...args) => ['--import', 'tsx', 'examples/checksum/main.ts', ...args];
const checksum = (args, options = {}) => run(process.execPath, command(...args), { cwd: ROOT, ...options });

test('the manifest is sorted, and sha256sum accepts it whatever the names are', async () => {
  const odd = ['-', 'new\nline', 'back\\slash', 'return\r', ' spaced ', '*star', 'ünï/çödé 🎭'];
  const dir = folder({ b: 'same', 'a/deep/c': 'same', empty: '', ...Object.fromEntries(odd.map((n) => [n, n])) });
  writeFileSync(Buffer.concat([Buffer.from(`${dir}/not-utf8-`), Buffer.of(0xff)]), 'x');
  symlinkSync(dir, join(dir, 'a/loop'));
  symlinkSync('self', join(dir, 'self'));
  writeFileSync(join(dir, 'sums'), 'an older manifest');

  const { code, stdout } = await run('npm', ['start', '--prefix', ROOT, '--', '.', '--out', 'sums'], { cwd: dir });
  expect(code).toBe(0);
  expect(stdout).toMatch(/^11 files, \d+ bytes, 1 duplicates, [\d.]+ s$/m);
  const check = await run('sha256sum', ['--strict', '-c', 'sums'], { cwd: dir });
  expect([check.code, check.stdout.match(/: OK$/gm).length]).toEqual([0, 11]);
  const names = readFileSync(join(dir, 'sums'), 'utf8').match(/(?<= {2})(a\/deep\/c|b|empty)$/gm);
  expect(names).toEqual(['a/deep/c', 'b', 'empty']);
});

test('an older manifest is left out when the directory is reached through a link', async () => {
  const dir = folder({ 'real/a': '', 'real/sums': 'older' });
  symlinkSync('real', join(dir, 'link'));
  await checksum([join(dir, 'link'), '--out', join(dir, 'real/sums')]);
  expect(readFileSync(join(dir, 'real/sums'), 'utf8')).toMatch(/^\w{64} {2}a\n$/);
});

test('a file of many chunks is hashed whole', async () => {
  const content = Buffer.alloc(5_000_001, 'abc');
  const dir = folder({ 'in/big': content });
  await checksum([join(dir, 'in'), '--out', join(dir, 'sums')]);
  expect(readFileSync(join(dir, 'sums'), 'utf8')).toBe(`${createHash('sha256').update(content).digest('hex')}  big\n`);
});

test('an unreadable file is named, the rest are done, and the exit code is 1', async () => {
  const dir = folder({ good: '1', secret: '2' });
  chmodSync(join(dir, 'secret'), 0);
  // Root reads any file, unless it gives up the capabilities that let it.
  const asUser = process.getuid() === 0 ? ['setpriv', '--bounding-set=-dac_override,-dac_read_search'] : [];
  const [program, ...args] = [...asUser, process.execPath, ...command(dir)];
  const { code, stdout, stderr } = await run(program, args, { cwd: ROOT });
  expect(stderr).toBe('Cannot read "secret": EACCES\n');
  expect(stdout).toMatch(/^1 files, 1 bytes/);
  expect(code).toBe(1);
});

test('Ctrl-C stops a file that is larger than memory, and writes no manifest', async () => {
  const dir = folder({ a: '', huge: '' });
  truncateSync(join(dir, 'huge'), 2 ** 40);
  const terminal = 'data:text/javascript,process.stderr.isTTY = true';
  const child = start(process.execPath, ['--import', terminal, ...command(dir, '--out', `${dir}/sums`)], { cwd: ROOT });
  await child.printed(/\[#+ +\] 1\/2/, 'stderr');
  child.kill('SIGINT');
  expect(await child.ended).toMatchObject({ code: 130, stderr: expect.stringContaining('Cancelled after 1 files.') });
  expect(() => readFileSync(join(dir, 'sums'))).toThrow('ENOENT');
});

test.each([
  [['no-such-folder'], 'no-such-folder is not a directory'],
  [['--what'], '--what'],
  [['core', 'docs'], 'one directory at most'],
  [['core', '--out', 'nowhere/sums'], 'nowhere is not a directory'],
])('the arguments %j are refused', async (args, message) => {
  expect(await checksum(args, { env: { INIT_CWD: ROOT } })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(message),
  });
});
