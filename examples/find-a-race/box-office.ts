import type { Scope, Task } from 'callboard';

/** Sells seats. With `lane`, one sale ends before the next begins. */
export function createBoxOffice(seats: number, lane?: string) {
  return {
    seatsLeft: (): number => seats,
    sell(scope: Scope, buyer: string): Task<boolean> {
      return scope.run(
        async (ctx) => {
          if (seats === 0) return false;
          await ctx.yield(); // The payment. Anything may happen meanwhile.
          seats--;
          return true;
        },
        { name: `sale to ${buyer}`, lane },
      );
    },
  };
}
