import type { Message } from '../message.js';
import { isScalar, Op, type PostFrame } from './frame.js';
import { receiptFor } from './remote-address.js';

/** The most values in a frame of several messages. It stays small enough to travel flat. */
const MOST_VALUES = 192;
const MOST_ARGUMENTS = 16;

/** Whether a message can wait with no copy, and then share a frame with others. */
export function isBatchable({ method, args }: Message): boolean {
  return isScalar(method) && args.length <= MOST_ARGUMENTS && args.every(isScalar);
}

/** Gathers like messages that follow each other into one frame. */
export class MailBatch {
  private frame: PostFrame | undefined = undefined;

  constructor(private readonly send: (frame: PostFrame) => void) {}

  add(id: number, message: Message): void {
    const { number, method, args } = message;
    const receipt = receiptFor(message, true);
    let { frame } = this;
    const isAlike = frame?.[2] === id && frame[3] === receipt && frame[4] === method && frame[5] === args.length;
    if (!frame || !isAlike || frame.length >= MOST_VALUES) {
      this.flush();
      frame = this.frame = [0, Op.Post, id, receipt, method, args.length];
    }
    frame.push(number);
    for (const argument of args) frame.push(argument);
  }

  flush(): void {
    const { frame } = this;
    this.frame = undefined;
    if (frame) this.send(frame);
  }
}
