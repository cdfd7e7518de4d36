import { type Call, isRead } from '../store.js';
import { isNews } from './notice.js';

/** The runs that a call may wait for. An insert does too, if it meets a row that another node is changing. */
export function locksOf([name, argument]: Call): string[] {
  if (name === 'send' || name === 'deliver' || name === 'post') return [argument.to];
  if (name === 'create' || name === 'kill' || name === 'block') return [argument.id];
  if (name !== 'commit') return [];
  const { id, sends = [], posts = [], creates = [] } = argument;
  return [id, ...[...sends, ...posts].map(({ to }) => to), ...creates.map((child) => child.id)];
}

/** Whether the call may come to a gate, if the store has any. Its caller need not know of them. */
export const mayMeetGates = (call: Call): boolean => isNews(call) || (call[0] === 'sync' && !isRead(call));
