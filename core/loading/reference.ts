// One job may run the definitions of others: an actor's thread its actors, a chunk its loop's body.

import type { Probe } from '../ports.js';
import { isJob, type JobDefinition, type LoadedJob } from '../threads/job.js';
import { loadDefinition, loadJob } from './load-job.js';

interface Definition {
  readonly url: string;
  readonly name: string;
}

/** A definition in a form that can cross. In a simulation, where an import would be real I/O, it has an `index`. */
export interface Reference extends Definition {
  readonly index?: number;
}

const inProcess = new WeakMap<Probe, Definition[]>();
const loaded = new Map<string, Definition | Promise<Definition>>();

export function referTo(definition: Definition, probe: Probe | undefined): Reference {
  const { url, name } = definition;
  if (!probe) return { url, name };
  if (isJob(definition)) probe.imports.need(definition);
  const known = inProcess.get(probe) ?? [];
  inProcess.set(probe, known);
  return { url, name, index: known.includes(definition) ? known.indexOf(definition) : known.push(definition) - 1 };
}

/** It is a promise only the first time, or if the load has failed. */
function loadOnce<D extends Definition>(key: string, load: () => Promise<D>): D | Promise<D> {
  if (!loaded.has(key)) {
    const remember = (definition: D): D => {
      loaded.set(key, definition);
      return definition;
    };
    loaded.set(key, load().then(remember));
  }
  return loaded.get(key) as D | Promise<D>;
}

/** An actor's definition again, on a thread. */
export function followActor<D extends Definition>(
  { url, name, index }: Reference,
  probe: Probe | undefined,
  isDefinition: (value: unknown) => value is D,
): D | Promise<D> {
  if (probe) return inProcess.get(probe)?.[index as number] as D;
  return loadOnce(`Actor\n${url}\n${name}`, () => loadDefinition('Actor', url, name, isDefinition));
}

/** A job again, on a thread. */
export function followJob({ url, name, index }: Reference, probe: Probe | undefined): LoadedJob | Promise<LoadedJob> {
  if (!probe) return loadOnce(`Job\n${url}\n${name}`, () => loadJob(url, name));
  const job = probe.imports.get(inProcess.get(probe)?.[index as number] as JobDefinition);
  if (job instanceof Error) throw job;
  return job;
}
