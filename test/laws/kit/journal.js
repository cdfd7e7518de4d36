// Shared memory in which jobs write what they do. The interpreter takes its ticks from the same counter, so
// that everything in a history is in one order, whichever thread did it.
//
//   [ ticks | entries | tick, task, attempt, deed | tick, task, attempt, deed | … ]
//
// Processes share no memory. Their journal is a file, and their ticks are the nanoseconds of the system's one steady clock.

import { append, entriesOf } from '../../support/log.js';

const [TICKS, ENTRIES, FIRST] = [0, 1, 2];
const WIDTH = 4;
const CAPACITY = 1024;
const DEEDS = ['unwritten', 'began', 'sent', 'carriedOn', 'sawRequest', 'returned', 'threw', 'unwound', 'exited'];

let lastTick = 0n;

export function createJournal(file) {
  if (file) return { file, origin: process.hrtime.bigint() };
  return new Int32Array(new SharedArrayBuffer((FIRST + WIDTH * CAPACITY) * 4));
}

export function nextTick(journal) {
  if (!journal.file) return Atomics.add(journal, TICKS, 1);
  for (const before = lastTick; lastTick === before; ) lastTick = process.hrtime.bigint();
  return Number(lastTick - journal.origin);
}

export function write(journal, task, attempt, deed, tick = nextTick(journal)) {
  if (journal.file) return append(journal.file, { tick, task, attempt, deed });
  const at = FIRST + WIDTH * Atomics.add(journal, ENTRIES, 1);
  journal.set([tick, task, attempt], at);
  // Last, because the thread may be terminated half way.
  Atomics.store(journal, at + WIDTH - 1, DEEDS.indexOf(deed));
}

export function* read(journal) {
  if (journal.file) return yield* entriesOf(journal.file);
  for (let at = FIRST; at < FIRST + WIDTH * Atomics.load(journal, ENTRIES); at += WIDTH) {
    const deed = DEEDS[Atomics.load(journal, at + WIDTH - 1)];
    if (deed !== 'unwritten') yield { tick: journal[at], task: journal[at + 1], attempt: journal[at + 2], deed };
  }
}
