// What every test server needs: a folder, a loopback port, a user other than root, and an end.

import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { IS_ROOT } from './programs.js';

export const LOOPBACK = '127.0.0.1';
const PORT_ATTEMPTS = 5;
const LOG_KEPT = 10_000;

/**
 * Reads the id of the running server, or an empty line for none. Its input ends when our process does, even by
 * SIGKILL. It then ends the server, gives it a moment to stop writing, and removes the folder.
 */
const WATCHDOG = `
  while read -r line; do pid=$line; done
  [ -z "$pid" ] || { kill -INT "$pid"; kill -CONT "$pid"; }
  sleep 1
  rm -rf "$1"`;

/** A loopback port that nothing listens on just now. */
export async function freePort() {
  const server = createServer().listen(0, LOOPBACK);
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Calls `listen` with a free port, and with another if somebody took that one first. Gives the port. */
export async function onFreePort(listen) {
  for (let attempt = 1; ; attempt++) {
    const port = await freePort();
    try {
      await listen(port);
      return port;
    } catch (error) {
      if (attempt === PORT_ATTEMPTS || !/already in use/.test(error.message)) throw error;
    }
  }
}

function nobody() {
  const id = (flag) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}

/** A temporary folder, and one server at a time that runs in it. Neither outlives this process. */
export function openServerProcess(name) {
  const folder = mkdtempSync(join(tmpdir(), `callboard-${name}-`));
  const user = IS_ROOT ? nobody() : undefined;
  const handOver = (path) => user && chownSync(path, user.uid, user.gid);
  handOver(folder);
  // Logs are read below, so they must be in English.
  const options = { ...user, cwd: folder, env: { PATH: process.env.PATH, LC_ALL: 'C' } };
  // Detached, so that it survives a signal to our whole group.
  const watchdog = spawn('/bin/sh', ['-c', WATCHDOG, 'watchdog', folder], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  watchdog.unref();
  watchdog.stdin.on('error', () => {});
  let running;

  async function stop(signal = 'SIGINT') {
    running?.child.kill(signal);
    await running?.ended;
  }

  return {
    folder,
    /** Writes a file that the server can read, and gives its path. */
    write(file, text) {
      const path = join(folder, file);
      writeFileSync(path, text);
      handOver(path);
      return path;
    },
    /** Runs a program to its end, as the server's user. */
    run: (command, args) => promisify(execFile)(command, args, options),
    /** Starts the server, and resolves once its output matches `ready`. It must end on SIGINT. */
    start(command, args, ready) {
      if (running) throw new Error(`The ${name} server is running already. Await stop() first.`);
      const child = spawn(command, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
      watchdog.stdin.write(`${child.pid ?? ''}\n`);
      const ended = new Promise((resolve) => child.on('close', resolve)).then(() => {
        running = undefined;
        watchdog.stdin.write('\n');
      });
      running = { child, ended };
      return new Promise((resolve, reject) => {
        let log = '';
        const hear = (text) => {
          log = log.slice(-LOG_KEPT) + text;
          if (ready.test(log)) resolve();
        };
        for (const output of [child.stdout, child.stderr]) output.setEncoding('utf8').on('data', hear);
        child.on('error', (error) => hear(error.message));
        ended.then(() => reject(new Error(`${command} ended before it was ready:\n${log}`)));
      });
    },
    /** Signals the server, if it runs, and resolves when it has ended. Default: SIGINT. */
    stop,
    /** Stops the server, and removes the folder. */
    async close(signal) {
      await stop(signal);
      rmSync(folder, { recursive: true, force: true });
      watchdog.kill();
    },
  };
}
