import { beforeEach } from 'vitest';

const heard = [];
process.removeAllListeners('warning');
process.on('warning', ({ name, message }) => name === 'CallboardWarning' && heard.push(message));

/** The package's warnings since the last call, in this test. In a file that imports this, they are not printed. */
export async function takeWarnings() {
  await new Promise(setImmediate);
  return heard.splice(0);
}

beforeEach(takeWarnings);
