import { defineJob } from '#callboard';
import * as bodies from './bodies.js';

export const double = defineJob(import.meta.url, 'double', bodies.double);
export const price = defineJob(import.meta.url, 'price', bodies.price);
export const probe = defineJob(import.meta.url, 'probe', bodies.probe);
export const burn = defineJob(import.meta.url, 'burn', bodies.burn);

/** Keeps its thread until the task is cancelled. */
export const hold = defineJob(import.meta.url, 'hold', (_, ctx) => {
  ctx.progress('held');
  return ctx.sleep(Infinity);
});
