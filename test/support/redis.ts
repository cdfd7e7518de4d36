import { useProgram } from './optional.ts';
import { LOOPBACK, onFreePort, openServerProcess } from './server-process.js';

async function openRedis(path) {
  const server = openServerProcess('redis');
  const listen = (port) => server.start(path, ['--bind', LOOPBACK, '--port', port, '--save', ''], /Ready to accept/);
  try {
    return { url: `redis://${LOOPBACK}:${await onFreePort(listen)}`, close: server.close };
  } catch (error) {
    await server.close();
    throw error;
  }
}

/** A Redis server on loopback for the tests of one file. Without Redis, a test that asks for `url()` is skipped. */
export function useRedis() {
  const server = useProgram('Redis', openRedis);
  return { url: () => server().url };
}
