// All that the command writes goes through here, so that no text can steer the terminal or give a password away.

import { createInterface } from 'node:readline';
import { toJson } from './json-output.js';

const CONTROLS = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;
const URL_PASSWORD = /(:\/\/[^\s:/]*:)\S*@/g;
const NAMED_PASSWORD = /(password=)[^\s&"]+/gi;

/** Writes control characters as JSON's escapes, so that JSON keeps its meaning. */
export function printable(text: string): string {
  return text.replace(CONTROLS, (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** The two output streams. Each argument is one line: a line break inside it is escaped like any other control. */
export class Terminal {
  /** Why the output could not be written, unless its reader has merely gone. */
  error: Error | undefined;
  /** Whether the output takes no more, for either reason. */
  isClosed = false;
  private readonly secrets: string[];

  /** `words` are what the user gave. A password in them may have spaces, which no pattern would find in a message. */
  constructor(words: readonly string[]) {
    this.secrets = words.flatMap((word) => /:\/\/[^:]*(:.+@)/s.exec(word)?.[1] ?? []);
    process.stdout.on('error', (error) => this.failed(error));
    process.stderr.on('error', () => {});
  }

  /** The answer, on stdout. */
  print(lines: readonly string[]): void {
    process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''), (error) => this.failed(error));
  }

  /** The answer as one line of JSON. */
  printJson(value: unknown): void {
    this.print([JSON.stringify(toJson(value))]);
  }

  /** A remark or an error, on stderr. */
  tell(message: string, details: readonly string[] = []): void {
    const lines = [`callboard: ${message}`, ...details.map((line) => `  ${line}`)];
    process.stderr.write(lines.map((line) => `${printable(this.redact(line))}\n`).join(''));
  }

  /** Asks on stderr. Anything but a yes is a no, and so is the end of the input. */
  async confirm(plan: string): Promise<boolean> {
    this.tell(plan);
    process.stderr.write('Go on? [y/N] ');
    for await (const line of createInterface({ input: process.stdin })) return /^y(es)?$/i.test(line.trim());
    return false;
  }

  /** Resolves once all has been written, or cannot be. */
  async flush(): Promise<void> {
    await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
  }

  private failed(error: NodeJS.ErrnoException | null | undefined): void {
    if (error) this.isClosed = true;
    if (error && error.code !== 'EPIPE' && error.code !== 'ERR_STREAM_DESTROYED') this.error ??= error;
  }

  private redact(line: string): string {
    return this.secrets
      .reduce((text, secret) => text.replaceAll(secret, ':***@'), line)
      .replace(URL_PASSWORD, '$1***@')
      .replace(NAMED_PASSWORD, '$1***');
  }
}
