import { isError } from '../../realm.js';
import { copyBytes, Format, open, type Parcel, pack } from './codec.js';

/** Values that cross together, each as faithfully as it would alone. 0 stands for formats that are all `Clone`. */
export type Bundle = [formats: 0 | number[], values: unknown[]];

export function bundle(values: unknown[]): Bundle {
  let bundled: [number[], unknown[]] | undefined;
  for (let index = 0; index < values.length; index++) {
    const value = values[index];
    if (typeof value !== 'object' || !(Buffer.isBuffer(value) || isError(value))) continue;
    const parcel = pack(value) as Parcel;
    bundled ??= [values.map(() => Format.Clone), [...values]];
    bundled[0][index] = parcel.format;
    bundled[1][index] = parcel.isBytes ? copyBytes(value as Buffer) : parcel.payload;
  }
  return bundled ?? [0, values];
}

/** Opens the values in place. */
export function unbundle([formats, values]: Bundle): unknown[] {
  if (formats) for (const [index, format] of formats.entries()) values[index] = open(format, values[index]);
  return values;
}
