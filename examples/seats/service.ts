// A real service would also check who may see, pay or cancel an order.

import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { ClosedError } from 'callboard';
import { type Engine, type Run, RunConflictError } from 'callboard/workflow';
import type { Order } from './checkout.ts';
import { seat } from './seat.ts';

type Answer = [status: number, body: unknown];

const HOLD_FOR = 600_000;

const isName = (value: unknown): value is string => typeof value === 'string' && /^[\w-]{1,64}$/.test(value);
const bodyOf = async (request: IncomingMessage) => Object(await json(request).catch(() => undefined));

async function outcomeOf(run: Run): Promise<Answer> {
  try {
    return [200, await run.result()];
  } catch (error) {
    // The wait may have failed, and not the order.
    if (!['faulted', 'cancelled'].includes(await run.status())) throw error;
    return [409, { error: (error as Error).message }];
  }
}

async function hold(engine: Engine, id: string, request: IncomingMessage): Promise<Answer> {
  const { seats } = await bodyOf(request);
  if (!Array.isArray(seats) || seats.length < 1 || seats.length > 10 || !seats.every(isName))
    return [400, { error: 'Send { "seats": ["7A"] }, with 1 to 10 seats.' }];
  const order: Order = { seats: [...new Set(seats)], holdFor: HOLD_FOR };
  // A request that is repeated has the same id, and so is the same run.
  const run = await engine.start('checkout', order, { id });
  for await (const _held of run.progress()) break;
  const { state, input } = await run.info();
  return state === 'running' ? [200, { held: (input as Order).seats }] : outcomeOf(run);
}

async function pay(engine: Engine, run: Run, request: IncomingMessage): Promise<Answer> {
  const { card } = await bodyOf(request);
  if (!isName(card)) return [400, { error: 'Send { "card": "visa" }.' }];
  try {
    await engine.send(run.id, 'card', card, { idempotencyKey: 'card' });
  } catch (error) {
    if (error instanceof RunConflictError) return [409, { error: 'This order was given another card.' }];
    // An order that has ended takes no more messages.
    if (!(error instanceof ClosedError)) throw error;
  }
  return outcomeOf(run);
}

async function answer(engine: Engine, request: IncomingMessage): Promise<Answer> {
  const [, kind, id] = /^\/(seats|orders)\/([\w-]{1,64})$/.exec(request.url ?? '') ?? [];
  if (!id) return [404, { error: 'Use /seats/SEAT or /orders/ORDER.' }];
  switch (`${request.method} ${kind}`) {
    case 'GET seats':
      return [200, { status: (await engine.actor(seat, id).read()).status }];
    case 'PUT orders':
      return hold(engine, id, request);
    case 'POST orders':
    case 'DELETE orders': {
      const run = await engine.get(id);
      if (!run) return [404, { error: 'There is no such order.' }];
      if (request.method === 'POST') return pay(engine, run, request);
      await run.cancel();
      await outcomeOf(run);
      return [200, { state: await run.status() }];
    }
    default:
      return [405, { error: 'GET a seat; PUT, POST or DELETE an order.' }];
  }
}

/** Serves on loopback, and gives the address. */
export async function serveSeats(engine: Engine, port: number): Promise<string> {
  const server = createServer(async (request, response) => {
    const [status, body] = await answer(engine, request).catch((error): Answer => {
      console.error(error);
      return [500, { error: 'Try again.' }];
    });
    response.writeHead(status, { 'content-type': 'application/json' }).end(`${JSON.stringify(body)}\n`);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}/`;
}
