// Writes the declarations that the public API reaches into types/. Like the code, they are CommonJS behind two entry
// points each, so that `import` and `require` see the same classes.
import path from "node:path";
import ts from "typescript";
import { write } from "./output.mjs";
import { reachableDeclarations } from "./reachable.mjs";
import { PUBLIC_ENTRIES } from "./settings.mjs";

export function buildDeclarations(outDir) {
  const { config } = ts.readConfigFile("tsconfig.json", ts.sys.readFile);
  const { options, fileNames } = ts.parseJsonConfigFileContent(config, ts.sys, ".");
  const entries = Object.values(PUBLIC_ENTRIES);
  const roots = [...entries, ...fileNames.filter((file) => file.endsWith(".d.ts"))];
  const program = ts.createProgram(roots, { ...options, declaration: true, emitDeclarationOnly: true, noCheck: true });

  for (const [file, text] of reachableDeclarations(entries, (file) => emit(program, file))) {
    write(path.join(outDir, "types", file.replace(/\.ts$/, ".d.ts")), text);
  }
  write(path.join(outDir, "types/package.json"), '{ "type": "commonjs" }\n');
  for (const [name, file] of Object.entries(PUBLIC_ENTRIES)) {
    const text = `export * from "./types/${file.replace(/\.ts$/, ".js")}";\n`;
    for (const extension of ["d.ts", "d.cts"]) write(path.join(outDir, `${name}.${extension}`), text);
  }
}

function emit(program, file) {
  const source = program.getSourceFile(file);
  if (!source) throw new Error(`A declaration imports ${file}, which is not a source file.`);
  let declarations;
  const { diagnostics } = program.emit(source, (_, text) => {
    declarations = text;
  });
  if (declarations === undefined) throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost({})));
  return declarations;
}
