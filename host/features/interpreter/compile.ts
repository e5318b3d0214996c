import { type Program, parse } from "acorn";
import type { TransformFailure } from "esbuild";
import { messageOf } from "../../../common/errors.js";
import { RemoteError } from "../../link/errors.js";
import { rewrite } from "./rewrite.js";

/** `f<T>(x)` is also JavaScript, with another meaning. */
const MAY_HAVE_TYPE_ARGUMENTS = />\s*[(`]/;

/** Compiles a TypeScript cell to the JSON of a `NodeCell`. A syntax error is thrown as if the guest had found it. */
export async function compileCell(given: string): Promise<string> {
  const code = given.replace(/^\uFEFF?(#!.*)?/, "");
  if (/^\s*\{/.test(code) && code.trimEnd().endsWith("}")) {
    try {
      return await compile(`(${code})`);
    } catch {
      // Not an object, so a block.
    }
  }
  return compile(code);
}

async function compile(code: string): Promise<string> {
  if (!(code.includes("<") && MAY_HAVE_TYPE_ARGUMENTS.test(code))) {
    // A round trip to esbuild's process takes longer than the whole of a short run, so plain JavaScript skips it.
    try {
      return JSON.stringify(rewrite(code, parseModule(code, 2024)));
    } catch {
      // It has types or a syntax error. esbuild handles both.
    }
  }
  const { transform } = await import("esbuild");
  try {
    const stripped = await transform(code, {
      loader: "ts",
      target: "node20",
      supported: { "import-attributes": true },
      sourcemap: "external",
      sourcesContent: false,
      // An import that this cell does not use is for a later one.
      tsconfigRaw: { compilerOptions: { verbatimModuleSyntax: true } },
    });
    const cell = rewrite(stripped.code, parseModule(stripped.code, "latest"));
    return JSON.stringify({ ...cell, mappings: JSON.parse(stripped.map).mappings });
  } catch (error) {
    const first = (error as Partial<TransformFailure>).errors?.[0];
    if (!first && !(error instanceof SyntaxError)) throw error;
    const at = first?.location;
    const message = first ? `${first.text}${at ? ` (line ${at.line})` : ""}` : messageOf(error);
    const stack = `SyntaxError: ${message}${at ? `\n    at <cell>:${at.line}` : ""}`;
    throw new RemoteError({ name: "SyntaxError", message, stack });
  }
}

function parseModule(code: string, ecmaVersion: 2024 | "latest"): Program {
  return parse(code, { ecmaVersion, sourceType: "module" });
}
