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
    now: "callboard/workflow HistoryEntry.kind: readonly _: Exclude<('step' | 'undo' | 'sleep' | 'receive' | 'child' | 'cancel' | 'retry' | 'takeover' | #1), #1>",
    why: 'It is the same type: the new kinds of entry are left out.',
  },
  {
    was: "callboard spawn/3: function<Machine extends xstate.AnyStateMachine>(owner: Scope | Supervisor, actor: StatechartDefinition<Machine>, input?: xstate.InputFrom<Machine>, options?: Omit<ActorOptions, 'onError'>): StatechartRef<Machine>",
    now: "callboard spawn/3: function<Machine extends xstate.AnyStateMachine>(owner: Scope | Supervisor, actor: StatechartDefinition<Machine>, input?: xstate.InputFrom<Machine>, options?: Omit<ActorOptions, 'onError'>): StatechartRef<Machine> & #1",
    why: 'The result is still a StatechartRef. The added members are for the types of XState.',
  },
  {
    was: 'callboard Dispatcher.close: _(options?: { cancel?: boolean | undefined }): Promise<void>',
    now: "callboard Dispatcher.close: _(options?: { cancel?: boolean | 'pending' | undefined }): Promise<void>",
    why: 'The option takes one more value.',
  },
  {
    was: 'callboard spawn/4: function<I, O>(owner: Scope | Supervisor, job: Job<I, O>, input: NoInfer<I>, options?: ChildOptions): Child<O>',
    now: "callboard spawn/4: function<I, O>(owner: Scope | Supervisor, job: Job<I, O>, input: NoInfer<I>, options?: ChildOptions & Pick<ActorOptions, 'isolation'>): Child<O>",
    why: 'It takes one more option.',
  },
  {
    was: 'callboard/workflow Engine.send: _(id: string, type: string, payload?: unknown): Promise<void>',
    now: 'callboard/workflow Engine.send: _(id: string, type: string, payload?: unknown, options?: SendOptions): Promise<void>',
    why: 'The new argument is optional.',
  },
  {
    was: 'callboard/workflow WorkflowOptions: interface',
    now: 'callboard/workflow WorkflowOptions: interface<I = unknown>',
    why: 'Its type parameter has a default, and types only the new option.',
  },
  {
    was: 'callboard/workflow defineWorkflow: function<Machine extends xstate.AnyStateMachine>(name: string, machine: Machine, options?: WorkflowOptions): Workflow<xstate.InputFrom<Machine>, xstate.OutputFrom<Machine>>',
    now: 'callboard/workflow defineWorkflow: function<Machine extends xstate.AnyStateMachine>(name: string, machine: Machine, options?: WorkflowOptions<xstate.InputFrom<Machine>>): Workflow<xstate.InputFrom<Machine>, xstate.OutputFrom<Machine>>',
    why: 'The input types only the new option.',
  },
  {
    was: 'callboard/workflow defineWorkflow/2: function<I = undefined, O = unknown>(name: string, body: (input: I, wf: WorkflowContext) => O, options?: WorkflowOptions): Workflow<I, Awaited<O>>',
    now: 'callboard/workflow defineWorkflow/2: function<I = undefined, O = unknown>(name: string, body: (input: I, wf: WorkflowContext) => O, options?: WorkflowOptions<NoInfer<I>>): Workflow<I, Awaited<O>>',
    why: 'The input types only the new option, and is not inferred from it.',
  },
  {
    was: 'command callboard exits with 4: With --wait: the run faulted, or otherwise did not end as asked',
    now: 'command callboard exits with 4: The run that was waited for did not end as asked, or answered with an error',
    why: 'The released commands exit with it when they did.',
  },
  {
    was: 'command callboard runs cancel <id>',
    now: 'command callboard runs cancel [id]',
    why: 'A filter may stand in place of the id.',
  },
  {
    was: 'command callboard runs retry <id>',
    now: 'command callboard runs retry [id]',
    why: 'A filter may stand in place of the id.',
  },
];
