// A thread does not inherit what lets the main thread load the application's modules. So it is told which tool that is.

export type Toolchain =
  | { readonly tool: 'jest'; readonly argv: readonly string[] }
  | { readonly tool: 'ts-node'; readonly argv: readonly string[]; readonly project: string | undefined }
  | { readonly tool: 'vite'; readonly config: ViteConfig };

/** What the plugin says of a running Vite server, in the environment, since Vitest's tests run in other processes. */
export interface ViteConfig {
  readonly root: string;
  readonly configFile: string | false;
  readonly mode: string;
  readonly alias: readonly { readonly find: string | [source: string, flags: string]; readonly replacement: string }[];
}

export const VITE_VARIABLE = 'CALLBOARD_VITE';

export function detectToolchain(): Toolchain | undefined {
  const argv = [...process.argv];
  // Jest's mode for ES modules has no `__filename`, and needs no help.
  if (Symbol.for('jest-native-promise') in globalThis && typeof __filename === 'string') return { tool: 'jest', argv };
  const tsNode = Reflect.get(process, Symbol.for('ts-node.register.instance'));
  if (tsNode) return { tool: 'ts-node', argv, project: tsNode.configFilePath };
  const vite = process.env[VITE_VARIABLE];
  return vite ? { tool: 'vite', config: JSON.parse(vite) } : undefined;
}
