import type { Counter, Histogram, Meter, MeterProvider } from '@opentelemetry/api';
import { type Dispatcher, type FinalState, scopeNode } from '../../../core/index.js';
import { joinGauges } from './gauges.js';

export type Kind = 'task' | 'message' | 'step';

/** Names may have ids in them, and each distinct one costs a time series for good. */
const MOST_NAMES = 100;
const OTHER = '(other)';
/** In seconds: from a tiny job to a long step. */
const BUCKETS = [0.0001, 0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 600];
/** A run may wait in line for hours. */
const RUN_BUCKETS = [0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300, 900, 3_600, 21_600, 86_400];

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

function countRecycling(meter: Meter, dispatcher: Dispatcher): () => void {
  const counter = meter.createCounter('callboard.threads.recycled', {
    description: 'Threads that were replaced for reaching a limit of "recycle"',
    unit: '{thread}',
  });
  const { pool } = scopeNode(dispatcher).runtime;
  let counted = pool.recycled;
  return dispatcher.on('threadStart', () => {
    if (pool.recycled > counted) counter.add(pool.recycled - counted);
    counted = pool.recycled;
  });
}

/** The instruments of one dispatcher. */
export class Metrics {
  readonly of: Record<Kind, Instruments>;
  readonly runWait: Histogram;
  private readonly removals: (() => void)[];

  constructor(provider: MeterProvider, dispatcher: Dispatcher) {
    const meter = provider.getMeter('callboard');
    const instruments = (kind: Kind): Instruments => new Instruments(meter, kind);
    this.of = { task: instruments('task'), message: instruments('message'), step: instruments('step') };
    this.runWait = meter.createHistogram('callboard.run.queue.duration', {
      description: 'Time that a run waited to start, after its delay',
      unit: 's',
      advice: { explicitBucketBoundaries: RUN_BUCKETS },
    });
    this.removals = [joinGauges(provider, dispatcher), countRecycling(meter, dispatcher)];
  }

  close(): void {
    for (const remove of this.removals) remove();
  }
}
