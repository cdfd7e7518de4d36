// Shared memory in which jobs write what they do. The interpreter takes its ticks from the same counter, so
// that everything in a history is in one order, whichever thread did it.
//
//   [ ticks | entries | tick, task, attempt, deed | tick, task, attempt, deed | … ]

const [TICKS, ENTRIES, FIRST] = [0, 1, 2];
const WIDTH = 4;
const CAPACITY = 1024;
const DEEDS = ['unwritten', 'began', 'sent', 'carriedOn', 'sawRequest', 'returned', 'threw', 'unwound', 'exited'];

export const createJournal = () => new Int32Array(new SharedArrayBuffer((FIRST + WIDTH * CAPACITY) * 4));

export const nextTick = (journal) => Atomics.add(journal, TICKS, 1);

export function write(journal, task, attempt, deed, tick = nextTick(journal)) {
  const at = FIRST + WIDTH * Atomics.add(journal, ENTRIES, 1);
  journal.set([tick, task, attempt], at);
  // Last, because the thread may be terminated half way.
  Atomics.store(journal, at + WIDTH - 1, DEEDS.indexOf(deed));
}

export function* read(journal) {
  for (let at = FIRST; at < FIRST + WIDTH * Atomics.load(journal, ENTRIES); at += WIDTH) {
    const deed = DEEDS[Atomics.load(journal, at + WIDTH - 1)];
    if (deed !== 'unwritten') yield { tick: journal[at], task: journal[at + 1], attempt: journal[at + 2], deed };
  }
}
