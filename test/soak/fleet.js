// The node processes. One that is killed is replaced at once.

import { fork } from 'node:child_process';
import { once } from 'node:events';

export function openFleet({ size, journals, program = new URL('node.js', import.meta.url), ...options }) {
  /** What no node should have done. */
  const problems = [];

  function launch(place) {
    const child = fork(program, [JSON.stringify(options)], {
      env: { ...process.env, SOAK_JOURNALS: journals },
    });
    const answers = new Map();
    let count = 0;
    const ended = once(child, 'exit').then(([code, signal]) => {
      for (const answer of answers.values()) answer({ code: 'KILLED' });
      node.isOpen = false;
      if (node.isDoomed) return;
      problems.push(`Node ${child.pid} ended by itself (${signal ?? code}).`);
      nodes[place] = launch(place);
    });
    const node = {
      pid: child.pid,
      isOpen: false,
      isDoomed: false,
      signal: (name) => child.kill(name),
      /** Resolves with the request's error, if it has one. */
      ask: (...request) =>
        new Promise((resolve) => {
          answers.set(++count, resolve);
          child.send([count, ...request], () => {});
        }),
      kill() {
        Object.assign(node, { isOpen: false, isDoomed: true });
        child.kill('SIGKILL');
        return ended;
      },
    };
    child.on('message', (message) => {
      if (message === 'open') return void (node.isOpen = !node.isDoomed);
      answers.get(message.number)(message.error);
      answers.delete(message.number);
    });
    return node;
  }

  const nodes = Array.from({ length: size }, (_, place) => launch(place));
  // A frozen node would not notice that this process has gone.
  const close = () => Promise.all(nodes.map((node) => node.kill()));
  process.on('exit', close);
  return {
    nodes,
    problems,
    close() {
      process.off('exit', close);
      return close();
    },
    async replace(node) {
      await node.kill();
      const place = nodes.indexOf(node);
      nodes[place] = launch(place);
    },
  };
}
