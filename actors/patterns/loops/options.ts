import type { DispatchOptions } from '../../../core/index.js';
import type { LoopProgress } from './loop.js';

/** The options of every loop. `timeout` limits the whole loop. */
export interface LoopOptions<Data = undefined>
  extends Pick<DispatchOptions, 'name' | 'signal' | 'timeout' | 'grace' | 'priority'> {
  /** The most iterations that run at once. Default: the dispatcher's `threads`. */
  concurrency?: number | undefined;
  /** What each iteration finds as `ctx.data`. It is copied at the call and for each chunk, so share what is large. */
  data?: Data | undefined;
  /** Hears the task's progress. */
  onProgress?: ((progress: LoopProgress) => void) | undefined;
}
