// A task that awaits the end of a scope above it would wait for itself. There is no "current task"
// to ask, and keeping one would slow every promise in the process. But V8 knows who awaits whom: its
// async stack trace follows the chain of awaiters. So a function with a telltale name is made to await
// each running body, and the waiter looks for those names in its own trace.

import type { ScopeNode } from '../task/task-node.js';
import { LocalTask } from './local-task.js';

const marks = new WeakMap<ScopeNode, number>();
let lastMark = 0;

/** Marks every body that is running below `root`, and returns their marks. */
function markBodies(root: ScopeNode): Set<number> {
  const found = new Set<number>();
  const scopes = [root];
  for (const scope of scopes) {
    for (const child of scope.children()) {
      if (child.scope) scopes.push(child.scope);
      const context = child instanceof LocalTask ? child.context : undefined;
      if (!context?.sequel) continue;
      // Once only: V8 follows a promise only if it has a single awaiter.
      if (!marks.has(context)) {
        marks.set(context, ++lastMark);
        const name = `callboardBody${lastMark}_`;
        void { [name]: async (body: Promise<void>): Promise<void> => await body }[name]?.(context.sequel);
      }
      found.add(marks.get(context) as number);
    }
  }
  return found;
}

/** Whether a body below `scope` awaits the calling async function, which must have awaited something already. */
export function isAwaitedWithin(scope: ScopeNode): boolean {
  const bodies = markBodies(scope);
  if (bodies.size === 0) return false;
  const { stackTraceLimit } = Error;
  Reflect.set(Error, 'stackTraceLimit', Infinity);
  const { stack } = new Error();
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return [...String(stack).matchAll(/callboardBody(\d+)_/g)].some(([, mark]) => bodies.has(Number(mark)));
}
