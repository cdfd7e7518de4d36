// Loads modules with the transforms and the name mappings of the project's Jest. Its mocks do not reach a thread.

import Module, { isBuiltin } from 'node:module';
import { parseArgs } from 'node:util';
import { find, type Loader, locate, requireFrom } from './loader.js';

interface Project {
  readonly rootDir: string;
}

interface CompilableModule extends Pick<NodeJS.Module, 'exports' | 'filename'> {
  require(name: string): unknown;
  _compile(code: string, path: string, format: string): void;
}

const FLAGS = { config: { type: 'string', short: 'c' }, rootDir: { type: 'string' } } as const;
const AS_COMMONJS = { collectCoverage: false, supportsStaticESM: false, supportsDynamicImport: false };

export async function openJest(argv: readonly string[], url: string, firstPath: string): Promise<Loader> {
  // What a transform gives ends in a source map.
  process.setSourceMapsEnabled(true);
  const core = find('@jest/core', [argv[1], locate('jest', [url]), url]);
  const fromJest = requireFrom(core);
  const { values } = parseArgs({ args: argv.slice(2), options: FLAGS, strict: false });
  const flags = { config: values.config, rootDir: values.rootDir };
  const projects: Project[] = (await fromJest('jest-config').readConfigs(flags, [process.cwd()])).configs;
  const around = projects.filter(({ rootDir }) => firstPath.startsWith(rootDir));
  const project = around.sort((a, b) => b.rootDir.length - a.rootDir.length)[0] ?? (projects[0] as Project);
  const transformer = await fromJest('@jest/transform').createScriptTransformer(project);
  const noHaste = fromJest('jest-haste-map').ModuleMap.create(project.rootDir);
  const resolver = fromJest('jest-runtime').default.createResolver(project, noHaste);
  const modules = new Map<string, CompilableModule>();
  const isTransformed = (path: string): boolean => !/\.(json|node)$/.test(path) && transformer.shouldTransform(path);

  function requireIn(parent: string, name: string): unknown {
    const native = requireFrom(parent);
    // By Node's own rules, so that it is the copy which runs this thread.
    if (isBuiltin(name) || /^callboard($|\/)/.test(name)) return native(name);
    const mapped = resolver.resolveStubModuleName(parent, name);
    const path = mapped ?? resolver.resolveModule(parent, name, { conditions: ['node', 'require', 'default'] });
    return isTransformed(path) ? load(path) : native(path);
  }

  function load(path: string): unknown {
    const known = modules.get(path);
    if (known) return known.exports;
    const module = Object.assign(new Module(path) as unknown as CompilableModule, {
      filename: path,
      require: (name: string) => requireIn(path, name),
    });
    modules.set(path, module);
    try {
      module._compile(transformer.transform(path, AS_COMMONJS).code, path, 'commonjs');
    } catch (error) {
      modules.delete(path);
      throw error;
    }
    return module.exports;
  }

  return (path) => ({ default: load(path) });
}
