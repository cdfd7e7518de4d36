// What can be done to many runs at once. It imports nothing, since the inspector's page uses it too.

/** The states that each action applies to. Those that wait go first, or they would take the places that are freed. */
export const STATES_FOR = {
  cancel: ['pending', 'running'],
  kill: ['pending', 'running'],
  retry: ['faulted'],
} as const;

export type Action = keyof typeof STATES_FOR;

/** What came of it for one run. */
export interface Outcome {
  readonly id: string;
  readonly result: 'changed' | 'skipped' | 'failed';
  readonly error?: string;
}
