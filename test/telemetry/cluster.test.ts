import { connectCluster, serveJobs } from 'callboard/cluster';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { usePostgres } from '../support/postgres.ts';
import { traceparent } from './fixtures/work.js';
import { headerOf, TRACESTATE, traced, useContextManager, withTracestate } from './rig.ts';

const postgres = usePostgres();

test("one trace runs from a step through the cluster into a job on a node's thread", async () => {
  useContextManager();
  const url = await postgres.database();
  const [client, node] = [await traced(), await traced()];
  await node.tracer.startActiveSpan('boot', () => serveJobs(node.dispatcher, { url, jobs: [traceparent] }));
  const cluster = await connectCluster(client.dispatcher, { url });
  const far = defineWorkflow('far', (_, wf) => wf.step('call', () => cluster.dispatch(traceparent)));
  const engine = await openEngine(client.dispatcher, { store: ':memory:', workflows: [far] });
  const seen = await (await engine.start(far)).result();
  expect(client.links()).toEqual(['far', 'far > far.call', 'far.call > traceparent']);
  const { traceId, spanId } = client.span('traceparent').spanContext();
  expect(node.spans()).toMatchObject([{ parentSpanContext: { traceId, spanId, isRemote: true } }]);
  expect(seen).toBe(headerOf(node.span('traceparent')));
});

test("the caller's tracestate reaches the span on the node, and not ctx.traceparent", async () => {
  useContextManager();
  const url = await postgres.database();
  const [client, node] = [await traced(), await traced()];
  await serveJobs(node.dispatcher, { url, jobs: [traceparent] });
  const cluster = await connectCluster(client.dispatcher, { url });
  const seen = await withTracestate(() => cluster.dispatch(traceparent));
  expect(node.span('traceparent').spanContext().traceState?.serialize()).toBe(TRACESTATE);
  expect(seen).toBe(headerOf(node.span('traceparent')));
});
