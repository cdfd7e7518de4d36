import type { AnyActorRef, AnyEventObject, AnyStateMachine, InspectionEvent } from 'xstate';
import type { Deadline, Scope } from '../../core/index.js';
import { xstate } from '../../core/index.js';
import type { Factory } from './definition.js';
import type { SnapshotData } from './feed.js';
import type { LocalLife } from './local-life.js';

/** The context that hosts each XState system, for `fromJob`. */
export const hosts = new WeakMap<object, Scope>();

/** XState's clock interface on ours. */
class Delays {
  private readonly deadlines = new Set<Deadline>();

  constructor(private readonly life: LocalLife) {}

  setTimeout(callback: () => void, ms: number): Deadline {
    const { runtime, task } = this.life;
    const pass = ms > 0 && ms < Infinity ? runtime.probe?.timeout(`A delay of "${task.name}"`, ms) : undefined;
    const deadline = runtime.clock.after(Math.max(ms, 0) || 0, () => {
      pass?.();
      this.deadlines.delete(deadline);
      callback();
    });
    this.deadlines.add(deadline);
    return deadline;
  }

  clearTimeout(deadline: Deadline): void {
    this.deadlines.delete(deadline);
    deadline.cancel();
  }

  clear(): void {
    for (const deadline of this.deadlines) this.clearTimeout(deadline);
  }
}

/** The factory of an actor that runs `machine`. Its one method is `send`. */
export function statechartFactory(machine: AnyStateMachine, publish: (snapshot: SnapshotData) => void): Factory {
  return (input, ctx) => {
    const life = ctx as LocalLife;
    const clock = new Delays(life);
    // XState leaves the children of a machine that throws running, and names them nowhere afterwards.
    const running = new Set<AnyActorRef>();
    const inspect = (event: InspectionEvent): void => {
      const ref = event.actorRef as AnyActorRef;
      if (event.type === '@xstate.event' && event.event.type === 'xstate.init') running.add(ref);
      else if (event.type === '@xstate.snapshot' && event.snapshot.status !== 'active') running.delete(ref);
    };
    const actor = xstate().createActor(machine, { input, clock, inspect });
    hosts.set(actor.system, life);
    life.onStop(() => {
      subscription.unsubscribe();
      for (const ref of running) if (ref.getSnapshot().status === 'active') ref.send({ type: 'xstate.stop' });
      clock.clear();
    });
    const subscription = actor.subscribe({
      next: publish,
      error: (error) => life.end({ state: 'faulted', outcome: error }),
      complete: () => life.end({ state: 'completed', outcome: actor.getSnapshot().output }),
    });
    actor.start();
    return { send: (event: AnyEventObject) => actor.send(event) };
  };
}
