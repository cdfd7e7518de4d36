import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { importExports, isJob, type JobDefinition, messageOf } from '../../../core/index.js';
import { Definition } from '../../durable/engine/definition.js';
import type { CronSchedule, Workflow } from '../../durable/index.js';
import { Exit, Failure, misuse } from './failure.js';

/** What a user's module offers. `workflows` includes those of its schedules. */
export interface Offer {
  readonly workflows: Workflow[];
  readonly schedules: CronSchedule[];
  readonly jobs: JobDefinition[];
}

const isWorkflow = (value: unknown): value is Workflow => value instanceof Definition;
const isForeignWorkflow = (value: unknown): boolean =>
  !isWorkflow(value) && ['key', 'version', 'body', 'machine'].every((key) => key in Object(value));

/** Imports the module at a path, and gives its exports. */
export async function loadModule(given: string): Promise<[string, unknown][]> {
  const path = resolve(given);
  if (!statSync(path, { throwIfNoEntry: false })?.isFile())
    throw new Failure(Exit.notFound, `There is no module at ${path}.`);
  try {
    return await importExports(pathToFileURL(path).href);
  } catch (error) {
    const [message, ...rest] = messageOf(error).split('\n');
    const frames = String(Object(error).stack)
      .split('\n')
      .filter((line) => /^\s+at /.test(line) && !/node:internal|[\\/]callboard[\\/]dist[\\/]/.test(line));
    // Node keeps the place of a syntax error in a module to itself, and prints it only if that ends the process.
    if (error instanceof SyntaxError && frames.length === 0) rest.push('To see where, run the module with node.');
    throw new Failure(Exit.failed, `${path} could not be loaded: ${message}`, [...rest, ...frames]);
  }
}

/** Imports the module at a path, and sorts its exports, and the items of the arrays among them. */
export async function readModule(given: string): Promise<Offer> {
  const path = resolve(given);
  const exported = await loadModule(path);
  const schedules = exported.find(([name]) => name === 'schedules')?.[1] ?? [];
  if (!Array.isArray(schedules)) throw misuse(`The export "schedules" of ${path} must be an array.`);
  const scheduled = schedules.map((schedule) => Object(schedule).workflow);
  const values = [...new Set([...exported.flatMap(([, value]) => value), ...scheduled])];
  if (values.some(isForeignWorkflow)) {
    const fixes = 'Run the one in its project (npx callboard), and make a TypeScript module an ES module (.mts).';
    throw new Failure(Exit.failed, `${path} has loaded another copy of callboard than this command's. ${fixes}`);
  }
  return { workflows: values.filter(isWorkflow), schedules, jobs: values.filter(isJob) };
}
