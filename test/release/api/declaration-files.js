// Finds the declaration that a name in an emitted .d.ts file stands for, through imports and re-exports.

import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { parseSync } from 'rolldown/utils';

const files = new Map();

/** The name that an identifier or a string literal spells. */
export const nameOf = (node) => node.name ?? node.value;

/**
 * One .d.ts file. A look-up gives `{ file, nodes }` for a declaration of this package, which has several nodes if it
 * is overloaded or merged; `{ external }` for one of another package; and nothing for a global.
 */
export class DeclarationFile {
  #declared = new Map();
  #imported = new Map();
  #exported = new Map();
  #stars = [];

  static at(path) {
    if (!files.has(path)) files.set(path, new DeclarationFile(path));
    return files.get(path);
  }

  constructor(path) {
    this.path = path;
    this.text = readFileSync(path, 'utf8');
    const { program, comments, errors } = parseSync(path, this.text);
    if (errors.length > 0) throw new Error(`${path} does not parse: ${errors[0].message}`);
    // Blanks keep every node's offsets.
    for (const { start, end } of comments)
      this.text = this.text.slice(0, start) + ' '.repeat(end - start) + this.text.slice(end);
    for (const statement of program.body) this.#read(statement);
  }

  get exportedNames() {
    return [...this.#exported.keys(), ...this.#stars.flatMap((source) => this.#neighbour(source).exportedNames)];
  }

  findExport(name) {
    if (this.#exported.has(name)) return this.#exported.get(name)();
    const source = this.#stars.find((star) => this.#neighbour(star).exportedNames.includes(name));
    if (!source) throw new Error(`${this.path} does not export "${name}".`);
    return this.findImport(source, name);
  }

  findImport(source, name) {
    return source.startsWith('.') ? this.#neighbour(source).findExport(name) : { external: `${source}.${name}` };
  }

  findLocal(name) {
    return this.#declared.get(name) ?? this.#imported.get(name)?.();
  }

  #neighbour(source) {
    return DeclarationFile.at(resolve(dirname(this.path), source.replace(/\.js$/, '.d.ts')));
  }

  #read(statement) {
    const { type, specifiers, declaration } = statement;
    const source = statement.source?.value;
    if (type === 'ImportDeclaration') {
      for (const { local, imported } of specifiers)
        this.#imported.set(local.name, () => this.findImport(source, imported ? nameOf(imported) : '*'));
    } else if (type === 'ExportAllDeclaration' && !statement.exported) this.#stars.push(source);
    else if (type === 'ExportAllDeclaration') {
      // A namespace matters only if a public type leads to it.
      this.#exported.set(nameOf(statement.exported), () => this.#refuse(statement));
    } else if (type === 'ExportNamedDeclaration') {
      for (const name of declaration ? this.#declare(declaration) : [])
        this.#exported.set(name, () => this.findLocal(name));
      for (const { local, exported } of specifiers) {
        const find = () => (source ? this.findImport(source, nameOf(local)) : this.findLocal(local.name));
        this.#exported.set(nameOf(exported), find);
      }
    } else this.#declare(statement);
  }

  #refuse({ type }) {
    throw new Error(`The report cannot read the ${type} in ${this.path}. Teach it to.`);
  }

  #declare(statement) {
    return (statement.declarations ?? [statement]).map((node) => {
      if (!node.id) this.#refuse(node);
      const { name } = node.id;
      if (!this.#declared.has(name)) this.#declared.set(name, { file: this, nodes: [] });
      this.#declared.get(name).nodes.push(node);
      return name;
    });
  }
}
