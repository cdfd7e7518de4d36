import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { realScheduler } from '../../real-ports.js';
import { messageOf, ThreadCrashedError } from '../../task/errors.js';
import { setImmediate } from '../../time/real-time.js';
import { Notice } from '../channel/channel.js';
import { LinkedThread } from '../linked-thread.js';
import { type Assignment, Report, type ThreadListener, type ThreadSetup } from '../thread.js';
import { Descriptor } from './descriptors.js';
import { endGroup, endTree } from './end-tree.js';
import { ParentTickets } from './file-tickets.js';
import { type Frame, FrameInbox, FrameParser, FrameWriter } from './frames.js';
import { readNow } from './read-now.js';
import { startProcess } from './start-process.js';

/** How much of its standard error a crash report has. */
const TAIL = { bytes: 16 * 1024, lines: 20 };
/** The frames of a stack trace, under which Node's own last words would be lost. */
const STACK_LINE = /^\s*(\d+: (0x[\da-f]+|\S+ \[)|-{5} (Native|JavaScript) stack trace|$)/;

const isEnd = ({ kind }: Frame): boolean => kind >= Report.Returned && kind < Notice.Stdout;

/** The dispatcher's end of one child process. Its id is the process's. */
export class ProcessThread extends LinkedThread {
  readonly id: number;
  protected readonly tickets = new ParentTickets();
  protected readonly offers = new FrameWriter((chunk, isLent) => this.transmit(isLent ? Buffer.from(chunk) : chunk));
  protected readonly control = this.offers;
  protected readonly reports = new FrameInbox();
  private readonly parser = new FrameParser((frame) => {
    if (isEnd(frame)) this.finished = frame.ticket;
    this.reports.add(frame);
  });
  private readonly child: ChildProcess;
  private readonly sockets: Socket[] = [];
  /** What was written before the process had started. */
  private readonly early: Uint8Array[] = [];
  /** The last ticket whose end has arrived. */
  private finished = 0;
  private tail = Buffer.alloc(0);
  private isFlushDue = false;
  private isHolding = true;

  constructor(
    listener: ThreadListener,
    setup: ThreadSetup,
    private readonly onGone: () => void,
  ) {
    super(listener);
    try {
      this.brief(setup);
      this.child = startProcess(setup, this.tickets.descriptor);
    } catch (error) {
      this.tickets.close();
      throw error;
    }
    this.id = this.child.pid as number;
    this.sockets = [...this.child.stdio] as Socket[];
    for (const socket of this.sockets) socket?.on('error', () => {}).unref();
    for (const chunk of this.early.splice(0)) this.transmit(chunk);
    this.sockets[2]?.on('data', (chunk: Buffer) => this.print(Notice.Stderr, chunk));
    this.sockets[Descriptor.Reports]?.on('data', (chunk: Buffer) => {
      this.parser.push(chunk);
      this.deliver();
    });
    this.child.on('exit', (code, signal) => this.ended(code, signal));
    this.alert(false);
  }

  hasFinished({ ticket }: Assignment): boolean {
    this.pull();
    // The socket may have nothing more to say, and so give no occasion for it.
    if (this.reports.hasMore) setImmediate(() => this.deliver());
    const { partial } = this.parser;
    return this.finished >= ticket || (!!partial && isEnd(partial) && partial.ticket === ticket);
  }

  terminate(): void {
    if (this.gone) return;
    this.leave();
    endTree(this.id);
    this.pull();
    this.pass(this.reports.backlog);
  }

  /** Sends what has been written, and keeps this process alive for as long as the child has work. */
  flush(): void {
    this.isFlushDue = false;
    this.offers.flush();
    if (this.gone || this.isHolding === this.isNeeded) return;
    this.isHolding = this.isNeeded;
    if (this.isHolding) this.child.ref();
    else this.child.unref();
  }

  protected alert(isUrgent: boolean): void {
    if (isUrgent) this.flush();
    else if (!this.isFlushDue) {
      this.isFlushDue = true;
      realScheduler.soon(() => this.flush());
    }
  }

  protected exiting(): void {}

  protected override print(notice: number, bytes: Uint8Array): void {
    if (notice === Notice.Stderr) this.tail = Buffer.concat([this.tail, bytes]).subarray(-TAIL.bytes);
    super.print(notice, bytes);
  }

  private transmit(chunk: Uint8Array): void {
    const socket = this.sockets[Descriptor.Orders];
    if (socket) socket.write(chunk);
    else this.early.push(chunk);
  }

  private deliver(): void {
    this.read(Infinity);
    this.alert(false);
  }

  private pull(): void {
    readNow(this.sockets[Descriptor.Reports] as Socket, (chunk, length) => this.parser.push(chunk, length));
  }

  private leave(): void {
    this.gone = true;
    this.onGone();
  }

  private ended(exitCode: number | null, signal: NodeJS.Signals | null): void {
    endGroup(this.id);
    this.pull();
    this.read(Infinity);
    readNow(this.sockets[2] as Socket, (chunk, length) =>
      this.print(Notice.Stderr, Buffer.from(chunk.subarray(0, length))),
    );
    if (!this.gone) {
      this.leave();
      const error = new ThreadCrashedError(this.causeOfDeath(exitCode, signal), this.uncaught);
      this.listener.crashed(Object.assign(error, signal ? { signal } : { exitCode }));
    }
    for (const socket of this.sockets) socket?.destroy();
    this.tickets.close();
    this.listener.exited();
  }

  private causeOfDeath(code: number | null, signal: string | null): string {
    const lines = String(this.tail)
      .split('\n')
      .filter((line) => !STACK_LINE.test(line))
      .slice(-TAIL.lines);
    const output = lines.length > 0 ? ` Its last lines on stderr:\n${lines.map((line) => `  ${line}`).join('\n')}` : '';
    const how = signal ? `was ended by ${signal}` : `exited with code ${code}`;
    if (this.uncaught) return `The process ${how}, by an uncaught error: ${messageOf(this.uncaught.cause)}`;
    if (this.tail.includes('heap out of memory')) {
      return `The process ran out of memory, and ${how}. Use less, or raise resourceLimits.maxOldGenerationSizeMb.${output}`;
    }
    return `The process ${how}${signal === 'SIGKILL' ? ', from outside or for lack of memory' : ''}.${output}`;
  }
}
