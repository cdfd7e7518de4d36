import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { clusterContract } from './contract.ts';

const server = process.env.CALLBOARD_TEST_REDIS;

if (server) {
  clusterContract(async () => {
    const url = new URL(server);
    url.searchParams.set('schema', `test_${randomBytes(8).toString('hex')}`);
    return url.href;
  });
} else {
  process.stderr.write('The cluster suite leaves Redis out. To include it, set CALLBOARD_TEST_REDIS to a URL.\n');
  test('Redis is left out only outside .ci/run', () => {
    expect(process.env.CALLBOARD_TEST_ALL).toBeUndefined();
  });
}
