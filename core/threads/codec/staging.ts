// An input is copied at the call, and that copy again for its thread, since the job may have to go to
// another. For large bytes most of a copy's time is the system's, in providing fresh pages. So the
// first copy reuses the memory of the last.

const SMALLEST = 64 * 1024;
const staged = new WeakSet<Uint8Array>();
let spare: WeakRef<ArrayBuffer> | undefined;

/** A copy of the bytes. It may be a view of a larger buffer. */
export function stage(bytes: Uint8Array): Uint8Array {
  const { length } = bytes;
  if (length < SMALLEST) return new Uint8Array(bytes);
  const buffer = spare?.deref();
  const fits = buffer && buffer.byteLength >= length && buffer.byteLength <= 2 * length;
  const copy = fits ? new Uint8Array(buffer, 0, length) : new Uint8Array(bytes);
  if (fits) {
    spare = undefined;
    copy.set(bytes);
  }
  staged.add(copy);
  return copy;
}

export function unstage(copy: Uint8Array): void {
  if (staged.delete(copy)) spare = new WeakRef(copy.buffer as ArrayBuffer);
}
