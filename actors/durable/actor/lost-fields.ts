import { warnOnce } from '../../../core/index.js';

/** Gives a function that warns if a field of `methods` has been set since, as by `this.count++`. No getter is run. */
export function watchFields(handler: string, methods: object): () => void {
  const before = Object.getOwnPropertyDescriptors(methods);
  return () => {
    for (const [field, { value }] of Object.entries(Object.getOwnPropertyDescriptors(methods)))
      if (!Object.is(value, before[field]?.value))
        warnOnce(
          `The handler "${handler}" has set this.${field}, which is new for each message and is not stored. Change the fields of the state that the factory was given.`,
        );
  };
}
