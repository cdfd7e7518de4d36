import type { BatchObservableCallback, Meter, MeterProvider } from '@opentelemetry/api';
import { type Dispatcher, type DispatcherStats, scopeNode } from '../../../core/index.js';
import { processesOf, readMemory, summarize } from '../process-memory.js';
import { observeBacklogs } from './backlog-gauges.js';

const STATS: [name: string, unit: string, description: string, key: keyof DispatcherStats][] = [
  ['queue.depth', '{job}', 'Jobs that wait for a thread', 'queued'],
  ['threads', '{thread}', 'Live threads', 'threads'],
  ['threads.busy', '{thread}', 'Threads that have a job', 'busyThreads'],
  ['threads.stuck', '{thread}', 'Threads that were told to end, and have not', 'stuckThreads'],
];

/** The gauges of one provider. Each has one value, so its dispatchers are added up. */
class Gauges {
  readonly dispatchers = new Set<Dispatcher>();
  readonly close: () => void;

  constructor(meter: Meter) {
    const gauge = (name: string, unit: string, description: string) =>
      meter.createObservableGauge(`callboard.${name}`, { unit, description });
    const counts = STATS.map(([name, unit, description, key]) => ({ key, gauge: gauge(name, unit, description) }));
    // No series for each process: with recycling, their ids would have no end.
    const processes = gauge('processes', '{process}', 'Threads that are child processes');
    const total = gauge('processes.memory', 'By', 'Resident memory of the child processes');
    const largest = gauge('processes.memory.max', 'By', 'Resident memory of the largest child process');
    const observe: BatchObservableCallback = async (result) => {
      const stats = [...this.dispatchers].map((dispatcher) => dispatcher.stats());
      for (const { key, gauge } of counts) {
        const sum = stats.reduce((sum, one) => sum + one[key], 0);
        result.observe(gauge, sum);
      }
      const pids = [...this.dispatchers].flatMap((dispatcher) => processesOf(scopeNode(dispatcher).runtime));
      result.observe(processes, pids.length);
      const memory = await readMemory(pids);
      if (memory.size === 0 && pids.length > 0) return;
      const sizes = summarize(memory);
      result.observe(total, sizes.total);
      result.observe(largest, sizes.largest);
    };
    const all = [...counts.map(({ gauge }) => gauge), processes, total, largest];
    meter.addBatchObservableCallback(observe, all);
    const stopBacklogs = observeBacklogs(meter, this.dispatchers);
    this.close = () => {
      meter.removeBatchObservableCallback(observe, all);
      stopBacklogs();
    };
  }
}

const ofProvider = new WeakMap<MeterProvider, Gauges>();

/** Counts the dispatcher in the provider's gauges, until the function that this returns is called. */
export function joinGauges(provider: MeterProvider, dispatcher: Dispatcher): () => void {
  const gauges = ofProvider.get(provider) ?? new Gauges(provider.getMeter('callboard'));
  ofProvider.set(provider, gauges);
  gauges.dispatchers.add(dispatcher);
  return () => {
    gauges.dispatchers.delete(dispatcher);
    if (gauges.dispatchers.size > 0) return;
    ofProvider.delete(provider);
    gauges.close();
  };
}
