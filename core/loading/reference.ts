// One job may run the definitions of others: an actor's thread its actors, a chunk its loop's body.

import type { Probe } from '../ports.js';
import { loadDefinition } from './load-job.js';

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
  const known = inProcess.get(probe) ?? [];
  inProcess.set(probe, known);
  return { url, name, index: known.includes(definition) ? known.indexOf(definition) : known.push(definition) - 1 };
}

/** The definition again, on a thread. It is a promise only the first time, or if the load has failed. */
export function follow<D extends Definition>(
  { url, name, index }: Reference,
  probe: Probe | undefined,
  kind: 'Job' | 'Actor',
  isDefinition: (value: unknown) => value is D,
): D | Promise<D> {
  if (probe) return inProcess.get(probe)?.[index as number] as D;
  const key = `${kind}\n${url}\n${name}`;
  if (!loaded.has(key)) {
    const remember = (definition: D): D => {
      loaded.set(key, definition);
      return definition;
    };
    loaded.set(key, loadDefinition(kind, url, name, isDefinition).then(remember));
  }
  return loaded.get(key) as D | Promise<D>;
}
