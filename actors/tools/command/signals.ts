const SIGNALS = ['SIGTERM', 'SIGINT'] as const;

/** Resolves at the first SIGTERM or SIGINT. The next one ends the process, whoever else listens. */
export function stopRequest(): Promise<void> {
  return new Promise((resolve) => {
    let isStopping = false;
    const hear = (signal: NodeJS.Signals): void => {
      if (isStopping) process.removeAllListeners(signal).kill(process.pid, signal);
      isStopping = true;
      resolve();
    };
    for (const signal of SIGNALS) process.on(signal, hear);
  });
}
