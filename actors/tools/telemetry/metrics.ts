import type { Counter, Histogram, Meter, MeterProvider, ObservableCallback } from '@opentelemetry/api';
import type { Dispatcher, DispatcherStats, FinalState } from '../../../core/index.js';

export type Kind = 'task' | 'message' | 'step';

/** Names may have ids in them, and each distinct one costs a time series for good. */
const MOST_NAMES = 100;
const OTHER = '(other)';
/** In seconds: from a tiny job to a long step. */
const BUCKETS = [0.0001, 0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 600];

const GAUGES: [name: string, unit: string, description: string, key: keyof DispatcherStats][] = [
  ['callboard.queue.depth', '{job}', 'Jobs that wait for a thread', 'queued'],
  ['callboard.threads', '{thread}', 'Live threads', 'threads'],
  ['callboard.threads.busy', '{thread}', 'Threads that have a job', 'busyThreads'],
];

/** A gauge has one value, so the dispatchers of one provider are added up. */
const fleets = new WeakMap<MeterProvider, Set<Dispatcher>>();

class Instruments {
  private readonly count: Counter;
  private readonly duration: Histogram;
  private readonly wait: Histogram;
  private readonly names = new Set<string>();

  constructor(meter: Meter, kind: Kind) {
    const histogram = (name: string, description: string): Histogram =>
      meter.createHistogram(`callboard.${kind}.${name}`, {
        description,
        unit: 's',
        advice: { explicitBucketBoundaries: BUCKETS },
      });
    this.count = meter.createCounter(`callboard.${kind}.count`, {
      description: 'How many have ended',
      unit: `{${kind}}`,
    });
    this.duration = histogram('duration', 'Time from the start to the end');
    this.wait = histogram('queue.duration', 'Time from the call to the start');
  }

  record(name: string, state: FinalState, waited: number, ran: number | undefined): void {
    if (this.names.size < MOST_NAMES) this.names.add(name);
    const attributes = { 'callboard.name': this.names.has(name) ? name : OTHER, 'callboard.state': state };
    this.count.add(1, attributes);
    this.wait.record(waited / 1_000, attributes);
    if (ran !== undefined) this.duration.record(ran / 1_000, attributes);
  }
}

/** The instruments of one dispatcher. */
export class Metrics {
  readonly of: Record<Kind, Instruments>;
  private readonly removals: (() => void)[] = [];

  constructor(provider: MeterProvider, dispatcher: Dispatcher) {
    const meter = provider.getMeter('callboard');
    const instruments = (kind: Kind): Instruments => new Instruments(meter, kind);
    this.of = { task: instruments('task'), message: instruments('message'), step: instruments('step') };
    const fleet = fleets.get(provider) ?? new Set();
    fleets.set(provider, fleet.add(dispatcher));
    this.removals.push(() => fleet.delete(dispatcher));
    for (const [name, unit, description, key] of GAUGES) {
      const gauge = meter.createObservableGauge(name, { unit, description });
      const observe: ObservableCallback = (result) =>
        result.observe([...fleet].reduce((sum, member) => sum + member.stats()[key], 0));
      gauge.addCallback(observe);
      this.removals.push(() => gauge.removeCallback(observe));
    }
  }

  close(): void {
    for (const remove of this.removals) remove();
  }
}
