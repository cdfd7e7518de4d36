/** What every running body can learn and tell, on the event loop or on a thread. */
export interface BodyContext {
  /** True once the body should stop, because of a cancel or a timeout. */
  readonly cancelRequested: boolean;
  /** Throws the cancellation if `cancelRequested`. */
  throwIfCancelled(): void;
  /** Sends a value to the task's `progress` listeners. */
  progress(value: unknown): void;
  /** 1 at first, and one more with each retry. */
  readonly attempt: number;
}
