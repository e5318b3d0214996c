import { existsSync, readFileSync } from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";
import * as v from "valibot";
import { decodeText, utf16Kind } from "../../common/decode-text.js";
import { messageOf, SandboxError, toSandboxError } from "../../common/errors.js";
import { optionsOf } from "../../common/schemas.js";
import { validate } from "../../common/validate.js";
import type { PythonFile } from "../../protocol/code.js";
import { type Code, type Program, shortHash, toCode } from "../program.js";
import { pythonSignature } from "../python-signature.js";
import { importedModules } from "./imports.js";
import { dedent, exportedNames } from "./source.js";

const pythonOptions = optionsOf({ entry: v.pipe(v.string(), v.nonEmpty()) });
const CODING_LINE = /^((?:[ \t\f]*(?:#.*)?\n)?[ \t\f]*#.*?coding[:=][ \t]*)[-\w.]+/;

interface Source {
  filename: string;
  bytes: Buffer;
}

/** Takes the arguments of `.python`, whether it was called as a function or used as a template tag. */
export function pythonProgram(given: unknown, rest: unknown[]): Program {
  if (Array.isArray(given) && "raw" in given) {
    if (rest.length === 0) return programOf(fromText((given as unknown as TemplateStringsArray).raw.join("")));
    throw new SandboxError(
      "INVALID_ARGUMENT",
      // biome-ignore lint/suspicious/noTemplateCurlyInString: the message is about that syntax
      "${} in Python source would turn a value into code. Pass it as an argument.",
    );
  }
  const { entry } = validate(pythonOptions, rest[0] ?? {}, ".python options");
  if (given instanceof URL || (typeof given === "string" && /^file:\/\/\S+$/.test(given))) {
    const main = readSource(given);
    return programOf(main, entry, findSiblings(main));
  }
  if (typeof given === "string" && !/^\S+\.py$/.test(given)) return programOf(fromText(given), entry);
  throw new SandboxError(
    "INVALID_ARGUMENT",
    '.python takes source text, or a file\'s URL such as new URL("./tool.py", import.meta.url).',
  );
}

function programOf(main: Source, entry?: string, siblings = new Map<string, Source>()): Program {
  const fileOf = ({ filename, bytes }: Source): PythonFile => ({ filename, base64: bytes.toString("base64") });
  const signature = pythonSignature(main.bytes.toString(), entry);
  let code: Code | undefined;
  return {
    language: "python",
    name: entry ?? "python",
    signature: () => signature,
    pack() {
      const files = Object.fromEntries([...siblings].map(([name, source]) => [name, fileOf(source)]));
      code ??= toCode({ ...fileOf(main), entry, siblings: files });
      return { code };
    },
    explain() {
      const code = [main, ...siblings.values()].map(({ filename, bytes }) => ({
        name: filename,
        source: decodeText(bytes),
      }));
      const own = new Set([...siblings.keys()].map((name) => name.replace(/(\/.*|\.py)$/, "")));
      const roots = code.flatMap(({ source }) => importedModules(source).map((name) => name.split(".")[0] as string));
      return { code, captured: [], imports: [...new Set(roots)].filter((root) => root && !own.has(root)).sort() };
    },
  };
}

function fromText(text: string): Source {
  const source = dedent(text);
  return { filename: `<sandboxed-${shortHash(source).slice(0, 8)}>`, bytes: asUtf8(source) };
}

/** Text is sent as UTF-8, whatever its coding line said while it was a file. */
function asUtf8(text: string): Buffer {
  return Buffer.from(text.replace(CODING_LINE, "$1utf-8"));
}

function readSource(location: URL | string): Source {
  try {
    const filename = typeof location === "string" && !location.startsWith("file:") ? location : fileURLToPath(location);
    const bytes = readFileSync(filename);
    // Python reads every encoding that a coding line can name, but not UTF-16, nor a coding line after a byte order mark.
    const marked = utf16Kind(bytes) || bytes.subarray(0, 3).equals(Buffer.from("\ufeff"));
    return { filename, bytes: marked ? asUtf8(decodeText(bytes)) : bytes };
  } catch (error) {
    const code = error instanceof TypeError ? "INVALID_ARGUMENT" : toSandboxError(error).code;
    throw new SandboxError(code, `Cannot read the Python file ${location}: ${messageOf(error)}`, { cause: error });
  }
}

/** The modules and packages in the file's own folder that it imports, directly or through each other. */
function findSiblings(main: Source): Map<string, Source> {
  const folder = path.dirname(main.filename);
  const found = new Map<string, Source>();
  const visit = (source: Source, packageParts: string[]): void => {
    const names = new Set(importedModules(decodeText(source.bytes)));
    for (const name of names) {
      const dots = name.length - name.replace(/^\.+/, "").length;
      if (dots > packageParts.length + 1) continue;
      const base = dots > 0 ? packageParts.slice(0, packageParts.length + 1 - dots) : [];
      const parts = [...base, ...name.slice(dots).split(".").filter(Boolean)];
      for (let length = 1; length <= parts.length; length++) {
        const stem = parts.slice(0, length).join("/");
        const file = [`${stem}/__init__.py`, `${stem}.py`].find((each) => existsSync(path.join(folder, each)));
        if (!file || found.has(file)) continue;
        const sibling = readSource(path.join(folder, file));
        found.set(file, sibling);
        visit(sibling, file.split("/").slice(0, -1));
      }
      const starred = name.endsWith(".") && found.get(`${parts.join("/")}/__init__.py`);
      if (starred) for (const member of exportedNames(decodeText(starred.bytes))) names.add(name + member);
    }
  };
  visit(main, []);
  return found;
}
