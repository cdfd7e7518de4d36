import { check, mustBe, show } from '../../../core/index.js';
import { encode } from '../../encoding/values.js';
import type { NewRun } from '../store/store.js';
import type { Host } from './claim.js';
import { checkRunName, type Definition } from './definition.js';

/** How a run is started. */
export interface RunOptions {
  /** Starting the same id again gives the same run. Default: a random one. */
  id?: string | undefined;
  /** It starts no sooner than this many milliseconds from now. Default: 0. */
  delay?: number | undefined;
  /** Among runs that wait to start, higher goes first. Default: 0. */
  priority?: number | undefined;
  /** From its start. Then it is cancelled, undone, and faulted with `ERR_TIMEOUT`. Default: no limit. */
  timeout?: number | undefined;
  /** Text to find it by. */
  tags?: Readonly<Record<string, string>> | undefined;
}

const TAGS = { most: 32, name: 128, value: 512 };

export function checkTags(tags: unknown, name: string): void {
  if (Object.prototype.toString.call(tags) !== '[object Object]')
    throw new TypeError(mustBe(name, 'an object of strings', tags));
  const entries = Object.entries(tags as object);
  if (entries.length > TAGS.most)
    throw new RangeError(`"${name}" has ${entries.length} tags, but a run may have ${TAGS.most}.`);
  for (const [tag, value] of entries) {
    if (tag === '' || tag.length > TAGS.name || !tag.isWellFormed())
      throw new TypeError(
        `"${name}" has ${show(tag)}, but a tag's name must have 1 to ${TAGS.name} characters, in well-formed Unicode.`,
      );
    if (typeof value !== 'string' || value.length > TAGS.value || !value.isWellFormed())
      throw new TypeError(
        mustBe(`${name}.${tag}`, `a string of up to ${TAGS.value} characters, in well-formed Unicode`, value),
      );
  }
}

export const RUN_OPTION_CHECKS = {
  id: checkRunName,
  delay: check.number('a finite time in milliseconds, 0 or more', (ms) => ms >= 0 && ms <= Number.MAX_SAFE_INTEGER),
  priority: check.number('a finite number', Number.isFinite),
  timeout: check.time,
  tags: checkTags,
};

/** Throws if the input cannot be stored, or gives no key for the workflow's limit. */
export function newRun(
  host: Pick<Host, 'token' | 'maxValueSize' | 'runtime'>,
  { name, version, limiter }: Pick<Definition, 'name' | 'version'> & Partial<Definition>,
  input: unknown,
  options: RunOptions | undefined,
): NewRun {
  const { id = host.token(), delay, priority, timeout, tags } = options ?? {};
  const stored = encode(input, host.maxValueSize, `The input of "${name}"`);
  const application = limiter?.applicationOf(stored);
  return {
    id,
    workflow: name,
    version,
    input: stored,
    seed: host.token(),
    parent: null,
    trace: host.runtime.telemetry?.traceRun(name, id, true) ?? null,
    ...(options && { delay, priority, timeout: timeout === Infinity ? undefined : timeout, tags: tags && { ...tags } }),
    ...(application && !delay && { application }),
  };
}
