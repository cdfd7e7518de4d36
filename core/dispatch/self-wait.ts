// A task that awaits its own dispatcher's close() would wait for itself. There is no "current task"
// to ask, and keeping one would slow every promise in the process. But V8 knows who awaits whom: its
// async stack trace follows the chain of awaiters. So a function with a telltale name is made to await
// each running body, and close() looks for that name in its own trace.

import type { ScopeNode } from '../task/scope-node.js';
import { LocalTask } from './local-task.js';

let lastMark = 0;

/** Tells whether an async function is awaited by one of a dispatcher's own bodies. */
export class SelfWaitDetector {
  private readonly mark = `callboardBody${++lastMark}_`;

  /** Marks every body that is running in the tree. */
  markBodies(root: ScopeNode): void {
    const follow = { [this.mark]: async (body: Promise<void>): Promise<void> => await body }[this.mark];
    const scopes = [root];
    for (const scope of scopes) {
      for (const child of scope.children()) {
        if (!(child instanceof LocalTask) || !child.context) continue;
        const { context } = child;
        if (context.sequel) void follow?.(context.sequel);
        // V8 follows a promise only if it has a single awaiter.
        context.sequel = undefined;
        scopes.push(context);
      }
    }
  }

  /** Call this from the async function in question, after it has awaited something. */
  isAwaitedByBody(): boolean {
    const { stackTraceLimit } = Error;
    Reflect.set(Error, 'stackTraceLimit', Infinity);
    const { stack } = new Error();
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
    return String(stack).includes(this.mark);
  }
}
