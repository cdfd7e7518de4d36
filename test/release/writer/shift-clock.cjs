// Preloaded into each thread of a writer, so that a SQLite store reads the writer's date.

const { now } = Date;
const shift = Number(process.env.CALLBOARD_CLOCK_SHIFT);
Date.now = () => now() + shift;
