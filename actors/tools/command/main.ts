#!/usr/bin/env node
// The entry of the `callboard` command.

import { createDispatcher, messageOf } from '../../../core/index.js';
import { check } from './check.js';
import { Call, Options } from './command.js';
import { Exit, exitCodeOf, Failure } from './failure.js';
import { inspect } from './inspect.js';
import { parse } from './parse.js';
import { linesOf } from './run-views.js';
import { RUN_COMMANDS } from './runs.js';
import { Terminal } from './terminal.js';
import { worker } from './worker.js';

const COMMANDS = [...RUN_COMMANDS, check, inspect, worker];

let hasStuckThread = false;

async function perform(args: string[], terminal: Terminal): Promise<void> {
  const request = parse(args, COMMANDS);
  if ('text' in request) return terminal.print(request.text);
  const { command, operands, values } = request;
  const dispatcher = createDispatcher(await command.dispatcherOptions?.(new Options(values)));
  // The dispatcher's own warning would not go through the terminal.
  dispatcher.on('unhandledFault', (error) => {
    terminal.tell(messageOf(error), exitCodeOf(error) === Exit.store ? [] : linesOf(error).slice(1));
  });
  try {
    await command.run(new Call(operands, values, terminal, dispatcher));
  } finally {
    await dispatcher.close({ cancel: true });
    hasStuckThread = dispatcher.stats().stuckThreads > 0;
  }
}

async function main(args: string[]): Promise<void> {
  const terminal = new Terminal([...args, process.env.CALLBOARD_STORE ?? '', process.env.CALLBOARD_JOBS ?? '']);
  let code = 0;
  try {
    await perform(args, terminal);
  } catch (error) {
    terminal.tell(messageOf(error), error instanceof Failure ? error.details : []);
    code = exitCodeOf(error);
  }
  if (hasStuckThread) terminal.tell('A thread is stuck in native code, so the worker ends itself with SIGKILL.');
  await terminal.flush();
  if (terminal.error) {
    terminal.tell(`The output could not be written (${terminal.error.message}).`);
    await terminal.flush();
    code ||= Exit.failed;
  }
  // To exit is to wait for every thread, deaf to signals, and perhaps for ever.
  if (hasStuckThread) process.kill(process.pid, 'SIGKILL');
  // A user's module may hold the process open, with a pool of connections or a timer.
  process.exit(code);
}

void main(process.argv.slice(2));
