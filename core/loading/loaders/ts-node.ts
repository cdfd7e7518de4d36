import { find, type Loader, requireFrom } from './loader.js';

/** The main thread has checked the types. */
export function openTsNode(argv: readonly string[], project: string | undefined, url: string): Loader {
  const require = requireFrom(url);
  require(find('ts-node', [argv[1], url])).register({ project, transpileOnly: true, typeCheck: false });
  return (path) => ({ default: require(path) });
}
