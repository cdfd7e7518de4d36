// The codec, as what is built on the core uses it: `codec.keep(…)`.

export { bundle, unbundle } from './bundle.js';
export { keep, notCloneable, packCloned, packList } from './codec.js';
export { describeError, isError, lostClassOf, outlineError, reviveError } from './error-codec.js';
export { installInstanceCodec, seal } from './instances.js';
export { explainLoss, warnOfLostClass } from './lost-class.js';
