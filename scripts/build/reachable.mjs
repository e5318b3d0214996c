// Removes the declarations that no entry point reaches. Keeping whole files would not be enough: a file with one public
// type also declares internals, and those import the types of bundled packages, which users do not have.
import { posix } from "node:path";
import ts from "typescript";

const EVERYTHING = "*";

/** Returns the remaining text of each file that is reached. `declarationsOf(file)` returns a source file's whole .d.ts. */
export function reachableDeclarations(entries, declarationsOf) {
  const files = new Map();

  /** Keeps whatever `name` may mean at the top level of `file`, and what that refers to. */
  function keep(file, name) {
    if (!files.has(file)) files.set(file, parse(file, declarationsOf(file)));
    const { bindings, names, kept } = files.get(file);
    if (names.has(name)) return;
    names.add(name);
    const matches = bindings.filter((binding) => binding.name === name || (name === EVERYTHING && binding.exported));
    const stars = matches.length === 0 ? bindings.filter((binding) => binding.name === EVERYTHING) : [];
    for (const binding of [...matches, ...stars]) {
      kept.add(binding.node);
      if (binding.from) keepImport(file, binding.from, binding.original ?? name);
      else keepReferences(file, binding.node);
    }
  }

  function keepImport(file, specifier, name) {
    if (specifier.startsWith(".")) keep(posix.join(posix.dirname(file), specifier).replace(/\.js$/, ".ts"), name);
  }

  function keepReferences(file, node) {
    if (ts.isImportTypeNode(node)) {
      keepImport(file, node.argument.literal.text, node.qualifier?.getText().split(".")[0] ?? EVERYTHING);
    }
    const isMemberName = node.parent.name === node && !ts.isExportSpecifier(node.parent);
    if (ts.isIdentifier(node) && !isMemberName) keep(file, node.text);
    node.forEachChild((child) => keepReferences(file, child));
  }

  for (const entry of entries) keep(entry, EVERYTHING);
  return new Map([...files].map(([file, parsed]) => [file, print(parsed)]));
}

function parse(file, text) {
  const source = ts.createSourceFile(file, text, ts.ScriptTarget.Latest, true);
  return { source, bindings: source.statements.flatMap(bindingsOf), names: new Set(), kept: new Set() };
}

/** The `{ a, b as c }` of an import or export, if it has one. */
function listOf(statement) {
  const list = statement.importClause?.namedBindings ?? statement.exportClause;
  return list?.elements && list;
}

/** The names that a statement binds. One that comes from another module has `from`, and its `original` name there. */
function bindingsOf(statement) {
  const from = statement.moduleSpecifier?.text;
  const exported = statement.getText().startsWith("export ");
  const bind = (node, name, original) => ({ node, name, original, from, exported });
  const { importClause, exportClause } = statement;
  const namespace = (importClause?.namedBindings ?? exportClause)?.name;
  const list = listOf(statement);
  if (ts.isExportDeclaration(statement) && !exportClause) return bind(statement, EVERYTHING);
  if (importClause || exportClause) {
    return [
      ...(importClause?.name ? [bind(statement, importClause.name.text, "default")] : []),
      ...(namespace ? [bind(statement, namespace.text, EVERYTHING)] : []),
      ...(list?.elements.map((each) => bind(each, each.name.text, (each.propertyName ?? each.name).text)) ?? []),
    ];
  }
  const declarations = statement.declarationList?.declarations ?? [statement];
  return declarations.map(({ name }) => bind(statement, name?.text));
}

function print({ source, kept }) {
  const statements = source.statements.flatMap((statement) => {
    if (kept.has(statement)) return statement.getFullText().trim();
    const list = listOf(statement);
    const elements = list?.elements.filter((each) => kept.has(each)).map((each) => each.getText()) ?? [];
    return elements.length === 0 ? [] : statement.getText().replace(list.getText(), () => `{ ${elements.join(", ")} }`);
  });
  // Without an export list, a declaration file exports even what is not marked `export`.
  return [...statements, "export {};\n"].join("\n");
}
