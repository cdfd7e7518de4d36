import { createDispatcher } from '#callboard';
import { burn, double, price, probe } from './callboard-jobs.js';

const jobs = { burn, double, price, probe };

export function open({ threads, processes }) {
  const dispatcher = createDispatcher({ threads, isolation: processes ? 'process' : 'thread' });
  return {
    run: (name, input) => dispatcher.dispatch(jobs[name], input),
    move: (name, input, transfer) => dispatcher.dispatch(jobs[name], input, { transfer }),
    close: () => dispatcher.close(),
  };
}
