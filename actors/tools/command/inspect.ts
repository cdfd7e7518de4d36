import { openInspector } from '../index.js';
import type { Command } from './command.js';
import { stopRequest } from './signals.js';
import { withClient } from './store.js';

export const inspect: Command = {
  name: 'inspect',
  operands: [],
  summary: "Serve the inspector's page for the store",
  notes: ['The address that it prints holds a token. Whoever has that can see and change every run and actor.'],
  options: {
    port: ['n', 'Default: a free one'],
    host: ['address', 'What to listen on. Default: loopback'],
  },
  run(call) {
    const [port, host] = [call.count('port', 0, 65_535), call.text('host')];
    return withClient(call, async (engine) => {
      const stop = stopRequest();
      const inspector = await openInspector(call.dispatcher, { engine, port, host });
      call.answer({ url: inspector.url }, () => [inspector.url]);
      await stop;
      await inspector.close();
    });
  },
};
