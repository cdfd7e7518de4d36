// The codec, as what is built on the core uses it: `codec.keep(…)`.

export { isError } from '../../realm.js';
export { bundle, unbundle } from './bundle.js';
export { clone, keep, notCloneable, packForClone, packList } from './codec.js';
export { describeError, lostClassOf, outlineError, reviveError } from './error-codec.js';
export { installInstanceCodec, seal } from './instances.js';
export { explainLoss, warnOfLostClass } from './lost-class.js';
export { serialize } from './serialize.js';
