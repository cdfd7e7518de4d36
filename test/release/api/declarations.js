// The types that a user can reach from the entries, with one line for each declaration, member and overload.
//
// No line names a file or a type that no entry exports. Such a type is `#1` where it is used, and is spelled out in
// the lines that follow, under the name of that place. So moving or renaming it changes nothing, and neither does a
// new use of it elsewhere.

import { DeclarationFile, nameOf } from './declaration-files.js';

/** Where a node holds the name of a declaration. */
const REFERENCES = {
  TSTypeReference: 'typeName',
  TSTypeQuery: 'exprName',
  TSInterfaceHeritage: 'expression',
  TSClassImplements: 'expression',
  ClassDeclaration: 'superClass',
};

const childrenOf = (node) =>
  Object.values(node)
    .flat()
    .filter((child) => typeof child?.type === 'string');

const leftmost = (name) => (name.type === 'Identifier' ? name : leftmost(name.left ?? name.object));

const isPrivate = ({ accessibility, kind, key }) =>
  (accessibility === 'private' && kind !== 'constructor') || key?.type === 'PrivateIdentifier';

/** The names of the type parameters anywhere in a declaration, which hide those of the file. */
function parametersIn(node) {
  const own = node.type === 'TSTypeParameter' ? node.name : node.type === 'TSMappedType' ? node.key : undefined;
  return [...(own ? [own.name] : []), ...childrenOf(node).flatMap(parametersIn)];
}

const tidy = (text) =>
  text
    .replace(/\s+/g, ' ')
    .replaceAll('"', "'")
    .replace(/; \}/g, ' }')
    .replace(/^ | ?;? ?$/g, '');

class Report {
  lines = [];
  /** The private declarations that are being spelled out, with their places. One may refer to itself. */
  #open = new Map();

  constructor(publicNames) {
    this.publicNames = publicNames;
  }

  describe(place, declaration) {
    if (declaration.external) return void this.lines.push(`${place} = ${declaration.external}`);
    const { file, nodes } = declaration;
    this.#open.set(declaration, place);
    for (const [index, node] of nodes.entries()) {
      const scope = { file, hidden: parametersIn(node) };
      const at = index === 0 ? place : `${place}/${index + 1}`;
      if (node.type === 'TSInterfaceDeclaration') this.#interface(at, scope, node);
      else if (node.type === 'ClassDeclaration') {
        const kind = node.abstract ? 'abstract class' : 'class';
        this.#line(at, (print) => kind + print(scope, node, node.id.end, node.body.start));
        this.#members(at, [[scope, node]]);
      } else if (node.type === 'VariableDeclarator')
        this.#line(at, (print) => `const${print(scope, node, node.id.start + node.id.name.length)}`);
      else {
        const kind = { TSDeclareFunction: 'function', TSTypeAliasDeclaration: 'type' }[node.type] ?? node.type;
        this.#line(at, (print) => kind + print(scope, node, node.id.end));
      }
    }
    this.#open.delete(declaration);
  }

  #interface(place, scope, node) {
    const bodies = [];
    const bases = [];
    // What it inherits from a plain private interface counts as its own.
    const gather = (inner, part) => {
      bodies.push([inner, part]);
      for (const base of part.extends) {
        const found = this.#plainPrivateInterface(inner, base.expression);
        if (found) gather(...found);
        else bases.push([inner, base]);
      }
    };
    gather(scope, node);
    this.#line(place, (print) => {
      const parameters = node.typeParameters ? print(scope, node.typeParameters) : '';
      const heritage = bases.map((base) => print(...base)).join(', ');
      return `interface${parameters}${heritage && ` extends ${heritage}`}`;
    });
    this.#members(place, bodies);
  }

  #members(place, bodies) {
    const members = bodies.flatMap(([scope, node]) =>
      node.body.body
        .filter((member) => !isPrivate(member))
        .map((member) => ({ scope, member, name: this.#memberName(scope, member) })),
    );
    // The order of members means nothing, but that of overloads does. The sort is stable.
    members.sort((a, b) => (a.name < b.name ? -1 : Number(a.name > b.name)));
    for (const [index, { scope, member, name }] of members.entries()) {
      const overload = index - members.findIndex((other) => other.name === name);
      this.#line(`${place}.${name}${overload > 0 ? `/${overload + 1}` : ''}`, (print) => {
        if (!member.key) return print(scope, member);
        const modifiers = scope.file.text.slice(member.start, member.key.start - Number(member.computed));
        return `${modifiers}_${print(scope, member, member.key.end + Number(member.computed))}`;
      });
    }
  }

  #memberName({ file }, { type, key, computed }) {
    if (!key) return { TSIndexSignature: '[]', TSCallSignatureDeclaration: '()' }[type] ?? 'new()';
    if (!computed) return String(nameOf(key));
    const found = file.findLocal(leftmost(key).name);
    return found?.nodes && !this.publicNames.has(found) ? '[brand]' : `[${file.text.slice(key.start, key.end)}]`;
  }

  #plainPrivateInterface({ file }, name) {
    const found = name?.type === 'Identifier' && file.findLocal(name.name);
    if (!found?.nodes || this.publicNames.has(found) || found.nodes.length > 1) return undefined;
    const [node] = found.nodes;
    if (node.type !== 'TSInterfaceDeclaration' || node.typeParameters) return undefined;
    return [{ file: found.file, hidden: parametersIn(node) }, node];
  }

  /** Adds the line that `write` gives, and then the private declarations that it mentions. */
  #line(place, write) {
    const mentioned = [];
    const label = (found) => {
      const known = found.external ?? this.publicNames.get(found) ?? this.#open.get(found);
      if (known) return known;
      if (!mentioned.includes(found)) mentioned.push(found);
      return `#${mentioned.indexOf(found) + 1}`;
    };
    this.lines.push(`${place}: ${tidy(write((...part) => this.#print(label, ...part)))}`);
    for (const [index, found] of mentioned.entries()) this.describe(`${place}#${index + 1}`, found);
  }

  /** A node's text between two offsets, with a label for each declaration that it names. */
  #print(label, scope, root, from = root.start, to = root.end) {
    const { file, hidden } = scope;
    const edits = [];
    const visit = (node) => {
      if (node.end <= from || node.start >= to) return;
      const member = this.#indexedMember(scope, node);
      if (member) return void edits.push([node.start, node.end, `(${this.#print(label, ...member)})`]);
      if (node.type === 'TSImportType') {
        const name = leftmost(node.qualifier);
        edits.push([node.start, name.end, label(file.findImport(node.source.value, name.name))]);
      }
      const reference = node.computed ? node.key : node[REFERENCES[node.type]];
      if (reference && !['TSImportType', 'Literal'].includes(reference.type)) {
        const { name, start, end } = leftmost(reference);
        const found = start >= from && !hidden.includes(name) && file.findLocal(name);
        if (found) edits.push([start, end, label(found)]);
      }
      for (const child of childrenOf(node).sort((a, b) => a.start - b.start)) visit(child);
    };
    visit(root);
    let [text, offset] = ['', from];
    for (const [start, end, replacement] of edits.sort((a, b) => a[0] - b[0])) {
      text += file.text.slice(offset, start) + replacement;
      offset = end;
    }
    return text + file.text.slice(offset, to);
  }

  /** `Private['member']` shows a user that member's type, and none of the others. */
  #indexedMember(scope, { type, objectType, indexType }) {
    if (type !== 'TSIndexedAccessType' || !indexType.literal) return undefined;
    const [inner, node] = this.#plainPrivateInterface(scope, objectType.typeName) ?? [];
    const member = node?.body.body.find(({ key }) => key && nameOf(key) === indexType.literal.value);
    return member?.typeAnnotation && !member.optional ? [inner, member.typeAnnotation.typeAnnotation] : undefined;
  }
}

/** Takes the path of each entry's .d.ts file, by the entry's name. */
export function describeDeclarations(entries) {
  const exports = Object.entries(entries).flatMap(([entry, path]) => {
    const file = DeclarationFile.at(path);
    return [...new Set(file.exportedNames)].sort().map((name) => ({ entry, name, found: file.findExport(name) }));
  });
  const report = new Report(new Map(exports.map(({ name, found }) => [found, name])));
  for (const { entry, name, found } of exports) report.describe(`${entry} ${name}`, found);
  return report.lines;
}
