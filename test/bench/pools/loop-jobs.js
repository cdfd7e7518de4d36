import { defineJob } from '#callboard';
import * as bodies from './loop-bodies.js';

export const mix = defineJob(import.meta.url, 'mix', bodies.mix);
export const label = defineJob(import.meta.url, 'label', (id) => ({ id, text: `item ${id}` }));
