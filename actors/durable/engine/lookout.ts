/** Looks at the store when told to, once at a time, and again if it is told to meanwhile or the look fails. */
export class Lookout {
  private isLooking = false;
  private isStale = false;

  constructor(
    /** Gives false if nobody waits. */
    private readonly action: (hasFailed: boolean) => Promise<void> | false,
    readonly backOff: (error: unknown, failures: number) => Promise<void>,
  ) {}

  readonly look = (): void => {
    this.isStale = true;
    if (!this.isLooking) void this.keepLooking();
  };

  private async keepLooking(): Promise<void> {
    this.isLooking = true;
    for (let failures = 1; this.isStale; ) {
      this.isStale = false;
      try {
        const looking = this.action(failures > 1);
        if (looking) await looking;
      } catch (error) {
        this.isStale = true;
        await this.backOff(error, ++failures);
      }
    }
    this.isLooking = false;
  }
}
