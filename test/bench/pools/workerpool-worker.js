import workerpool from 'workerpool';
import * as bodies from './bodies.js';

workerpool.worker({ ...bodies });
