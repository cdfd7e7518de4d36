import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const ENTRY = fileURLToPath(new URL('contender.js', import.meta.url));
const HANG_LIMIT = 300_000;

async function sample(node, id, contender, hangLimit) {
  try {
    const command = ['--expose-gc', ENTRY, id, contender];
    const { stdout } = await promisify(execFile)(node, command, { timeout: hangLimit });
    return JSON.parse(stdout.trim().split('\n').at(-1));
  } catch (error) {
    const end = error.killed ? 'was stopped as hung' : `ended with ${error.signal ?? error.code ?? error.message}`;
    throw new Error(`${contender} ${end}\n${error.stderr ?? ''}`, { cause: error });
  }
}

/** Each contender's samples. They take turns, and another goes first each round, so a slow spell hits all alike. */
export async function runRounds({ id, contenders, node, hangLimit = HANG_LIMIT }, rounds) {
  const program = node?.() ?? process.execPath;
  const names = Object.keys(contenders);
  const samples = new Map(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < names.length; turn++) {
      const name = names[(round + turn) % names.length];
      samples.get(name).push(await sample(program, id, name, hangLimit));
    }
  }
  return samples;
}
