// Why a part of a value cannot be stored, and where it is, in words.

import { messageOf, show } from '../../core/index.js';
import { registeredAncestor } from './classes.js';

/** A property, an index, or a step into what has neither. */
export type Segment = string | number | { readonly mapKey: unknown } | { readonly text: string };

const LONGEST_PATH = 300;
const IDENTIFIER = /^[a-z_$][\w$]*$/i;

export class Refusal extends Error {}

export function classNameOf(value: object): string {
  const prototype: object | null = Object.getPrototypeOf(value);
  const name: unknown = prototype && Object.hasOwn(prototype, 'constructor') && prototype.constructor?.name;
  return typeof name === 'string' && name !== '' ? name : 'a class with no name';
}

export function refuseInstance(value: object): Refusal {
  const parent = registeredAncestor(value);
  const remark = parent ? `, though its parent ${parent.name} is` : '';
  return new Refusal(`it is an instance of ${classNameOf(value)}, which is not registered${remark}`);
}

export function reasonOf(error: unknown): string {
  return (error instanceof Refusal ? error.message : `reading it failed: ${messageOf(error)}`).replace(/\.$/, '');
}

function spell(segment: Segment): string {
  if (typeof segment === 'number') return `[${segment}]`;
  if (typeof segment === 'string') return IDENTIFIER.test(segment) ? `.${segment}` : `[${JSON.stringify(segment)}]`;
  if ('text' in segment) return segment.text;
  const { mapKey } = segment;
  if (typeof mapKey === 'string') return `.get(${JSON.stringify(mapKey)})`;
  return `.get(${Object(mapKey) === mapKey ? '...' : show(mapKey)})`;
}

export function spellPath(path: readonly Segment[]): string {
  const text = path.map(spell).join('');
  return text.length > LONGEST_PATH ? `${text.slice(0, LONGEST_PATH / 2)}…${text.slice(-LONGEST_PATH / 2)}` : text;
}

/** It holds nothing of the value but names, so that many such values give one warning. */
export function omissionWarning(owner: object, keys: readonly (string | symbol)[]): string {
  const names = keys.map((key) => (typeof key === 'string' ? JSON.stringify(key) : String(key))).join(', ');
  const advice = 'Put plain data there, or call registerClass for the classes in it.';
  return `An instance of ${classNameOf(owner)} was stored without ${names}, which cannot be stored. ${advice}`;
}
