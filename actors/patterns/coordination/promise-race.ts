// `Promise.race` treats a task exactly as `await` does, and never tells a loser. The one trace that it leaves is its
// frame on the stack while it reads `then`.

/** `race` or `any`, if that function of `Promise` is what has called `getter`. It costs some microseconds. */
export function racingCallerOf(getter: () => unknown): string | undefined {
  const { stackTraceLimit, prepareStackTrace } = Error;
  const trace: { stack?: unknown } = {};
  Reflect.set(Error, 'stackTraceLimit', 2);
  // A tool's formatter may be slow, or leave out the frames that have no source.
  Reflect.set(Error, 'prepareStackTrace', format);
  Error.captureStackTrace(trace, getter);
  const { stack } = trace;
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  return typeof stack === 'string' ? stack : undefined;
}

function format(_: Error, frames: NodeJS.CallSite[]): string | undefined {
  const names = frames.filter((frame) => !frame.getFileName()).map((frame) => frame.getFunctionName() ?? '');
  return names.find((name) => name === 'race' || name === 'any');
}
