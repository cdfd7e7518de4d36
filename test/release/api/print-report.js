// Prints the public API of a built checkout, one fact a line.
// Usage: node test/release/api/print-report.js CHECKOUT

import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describeCommand } from './command.js';
import { describeDeclarations } from './declarations.js';
import { describeRoutes } from './routes.js';

const inCheckout = (path) => resolve(process.argv[2] ?? '.', path);
const manifest = JSON.parse(readFileSync(inCheckout('package.json'), 'utf8'));
const entryName = (subpath) => subpath.replace('.', manifest.name);
/** The release had one file of each kind for both `import` and `require`. */
const typesOf = (subpath) => (manifest.exports[subpath].require ?? manifest.exports[subpath]).types;
const load = (subpath) => import(pathToFileURL(inCheckout(manifest.exports[subpath].default)));
const subpaths = Object.keys(manifest.exports).sort();
const modules = subpaths.filter(typesOf);

async function describeValues(subpath) {
  return Object.entries(await load(subpath)).map(([name, value]) => {
    const isError = value?.prototype instanceof Error;
    return `value ${entryName(subpath)} ${name}: ${isError ? `error named ${value.prototype.name}` : typeof value}`;
  });
}

const sections = [
  [`node ${manifest.engines.node}`, ...subpaths.map((subpath) => `entry ${entryName(subpath)}`)],
  (await Promise.all(modules.map(describeValues))).flat(),
  describeDeclarations(
    Object.fromEntries(modules.map((subpath) => [entryName(subpath), inCheckout(typesOf(subpath))])),
  ),
  Object.entries(manifest.bin).flatMap(([name, path]) => describeCommand(name, inCheckout(path))),
  await describeRoutes(load, dirname(inCheckout(manifest.exports['.'].default))),
];
console.log(sections.map((lines) => lines.join('\n')).join('\n\n'));
