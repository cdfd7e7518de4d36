import { join } from 'node:path';
import { expect } from 'vitest';
import { ROOT, start } from './process.js';

export const FIXTURES = join(ROOT, 'test/workflow/fixtures');

/**
 * Starts a process with an engine on the store at `store`. The other options are the engine's, but for `env`, the
 * `command` that runs Node, and the `fixtures` of another build.
 */
export function startNode(
  store: string,
  { env = {}, command = [process.execPath], fixtures = FIXTURES, ...options } = {},
) {
  const child = start(
    command[0],
    [...command.slice(1), join(fixtures, 'node.js'), JSON.stringify({ store, ...options })],
    {
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      serialization: 'advanced',
      env,
    },
  );
  const answers = [];
  child.on('message', ({ number, ...answer }) => answers[number](answer));
  const death = child.ended.then(({ code, signal, stderr }) => ({
    error: { code: signal ?? code, message: `The node has ended. ${stderr}` },
  }));

  /** Makes one of the requests of node.js. If the node dies first, the error's code is the signal. */
  async function ask(...request) {
    const answer = new Promise((resolve) => child.send([answers.push(resolve) - 1, ...request], () => {}));
    const { value, error } = await Promise.race([answer, death]);
    if (error) throw Object.assign(new Error(error.message), error);
    return value;
  }

  /** Closes the engine, after which the process must end by itself. */
  async function close() {
    await ask('close');
    const exit = new Promise((resolve) => child.once('exit', resolve));
    child.disconnect();
    expect(await exit).toBe(0);
    if (!child.stdout.readableEnded) await new Promise((resolve) => child.stdout.once('end', resolve));
  }

  /** Resolves once it has printed this many lines that begin with `word`. */
  const said = (word, count = 1) => child.printed(new RegExp(`^(?:(?:(?!${word}).*\\n)*${word}.*\\n){${count}}`));
  return Object.assign(child, { ask, close, said });
}

/** Whether a request was answered, where the node may have been killed first. */
export const isAnswered = (request) =>
  request.then(
    () => true,
    (error) => (error.code === 'SIGKILL' ? false : Promise.reject(error)),
  );

/** The words of each whole line that the nodes have printed, one node after another. */
export const linesOf = (nodes) =>
  nodes.flatMap(({ output }) => output.stdout.split('\n').slice(0, -1)).map((line) => line.split(' '));

/**
 * For nodes that lived one after another: no step of the workflow 'steps' ran once it had been heard of, and each kept
 * its key. Gives the result that each run must have, from the last execution of each step.
 */
export function audit(nodes) {
  const [heard, keys, results] = [new Set(), new Map(), {}];
  for (const [word, id, n, pid, key] of linesOf(nodes)) {
    const step = `${id} ${n}`;
    if (word === 'ran') {
      expect(heard.has(step), `${step} ran after it was recorded`).toBe(false);
      expect(key).toBe(keys.get(step) ?? key);
      keys.set(step, key);
      (results[id] ??= [])[n] = Number(pid);
    } else if (word !== 'closing') {
      expect([word, Number(pid)]).toEqual(['heard', results[id]?.[n]]);
      heard.add(step);
    }
  }
  return results;
}
