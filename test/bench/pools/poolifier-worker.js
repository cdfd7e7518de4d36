import { ThreadWorker } from 'poolifier';
import * as bodies from './bodies.js';

export default new ThreadWorker({ ...bodies });
