import { statSync } from "node:fs";
import path from "node:path";
import { decodeText, utf16Kind } from "../common/decode-text.js";
import { importedModules } from "../decorators/python/imports.js";
import { inlineRequirements } from "./inline-metadata.js";
import { readUsersFile } from "./read-file.js";
import type { Script } from "./script.js";

/** The script, and the modules in and below its folder that `import` statements lead to. */
export function pythonScript(script: string): Script {
  const root = path.dirname(script);
  const files: Script["files"] = new Map();
  const add = (name: string): void => {
    if (files.has(name) || name.startsWith("..") || !isFile(path.join(root, name))) return;
    const bytes = readUsersFile(path.join(root, name));
    const text = decodeText(bytes);
    // Python reads every other form by itself, with the encoding that the file declares.
    files.set(name, utf16Kind(bytes) ? text.replace(/^((?:.*\n)?[ \t]*#.*coding[:=][ \t]*)[-\w.]+/, "$1utf-8") : bytes);
    for (const module of importedModules(text)) {
      const dots = module.length - module.replace(/^\.+/, "").length;
      let modulePath = dots > 0 ? path.join(name, "../".repeat(dots)) : "";
      for (const part of module.slice(dots).split(".")) {
        modulePath = path.join(modulePath, part);
        add(`${modulePath}.py`);
        add(path.join(modulePath, "__init__.py"));
      }
    }
  };
  const entry = path.basename(script);
  add(entry);
  const requirements = inlineRequirements(script, decodeText(readUsersFile(script)));
  return { files, entry, requirements, shellLine: 'exec python3 -u "$@"' };
}

function isFile(file: string): boolean {
  try {
    return statSync(file).isFile();
  } catch {
    return false;
  }
}
