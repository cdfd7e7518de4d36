// The lines of released.txt that have since changed, in ways that break no program written for the release.

/**
 * `was` is the whole line in released.txt, and `now` the whole line that stands for it in current.txt. `why` says why
 * every program that worked with the one works with the other.
 *
 * @type {{ was: string, now: string, why: string }[]}
 */
export const WIDENINGS = [
  {
    was: "callboard/workflow HistoryEntry.kind: readonly _: Exclude<('step' | 'undo' | 'sleep' | 'receive' | 'child' | 'cancel' | 'fault' | 'retry' | 'takeover'), 'fault'>",
    now: "callboard/workflow HistoryEntry.kind: readonly _: Exclude<('step' | 'undo' | 'sleep' | 'receive' | 'child' | 'cancel' | 'fault' | 'retry' | 'takeover' | 'calls'), 'fault' | 'calls'>",
    why: 'It is the same type: the new kind of entry is left out.',
  },
  {
    was: "callboard spawn/3: function<Machine extends xstate.AnyStateMachine>(owner: Scope | Supervisor, actor: StatechartDefinition<Machine>, input?: xstate.InputFrom<Machine>, options?: Omit<ActorOptions, 'onError'>): StatechartRef<Machine>",
    now: "callboard spawn/3: function<Machine extends xstate.AnyStateMachine>(owner: Scope | Supervisor, actor: StatechartDefinition<Machine>, input?: xstate.InputFrom<Machine>, options?: Omit<ActorOptions, 'onError'>): StatechartRef<Machine> & #1",
    why: 'The result is still a StatechartRef. The added members are for the types of XState.',
  },
];
