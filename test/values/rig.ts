import { onTestFinished, vi } from 'vitest';
import { decode, encode } from '../../actors/encoding/values.ts';

export const textOf = (value) => encode(value, Infinity, 'It');
export const copyOf = (value) => decode(textOf(value));

/** The messages of the warnings from now to the end of the test. */
export function warnings() {
  const messages = [];
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((message) => void messages.push(message));
  onTestFinished(() => spy.mockRestore());
  return messages;
}

export const refusal = (...parts) => ({
  code: 'ERR_NOT_STORABLE',
  message: { asymmetricMatch: (message) => parts.every((part) => message.includes(part)) },
});

export function thrownBy(act) {
  try {
    act();
  } catch (error) {
    return error;
  }
}
