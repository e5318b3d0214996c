// Lets any program in an environment import sandcall's own libraries. They are kept where pip and npm do not look.
import {
  existsSync,
  mkdirSync,
  readFileSync,
  readlinkSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join, relative } from "node:path";
import { orMissing } from "./folders.js";
import type { Generation } from "./generation.js";

const HOOKS = `const url = new URL("guest.cjs", import.meta.url).href;
export const resolve = (name, context, next) => next(name === "sandcall/guest" ? url : name, context);
`;
/** Module hooks cost a thread, so they are not registered for installed tools such as npm. */
const PRELOAD = `if (require("node:worker_threads").isMainThread) {
  let main = process.argv[1] ?? "";
  try { main = require("node:fs").realpathSync(main); } catch {}
  const isSpared = main.endsWith(".cjs") || main.includes("/node_modules/");
  if (!isSpared) require("node:module").register?.("./hooks.mjs", require("node:url").pathToFileURL(__filename));
}
`;

/** Returns the variables that let a command's ES modules import `sandcall/guest`. ES modules ignore NODE_PATH. */
export function importVariables({ folder }: Generation, base: Record<string, string>): Record<string, string> {
  const preload = join(folder, "node_modules", "sandcall", "preload.cjs");
  if (!base.SANDCALL_DESKTOP || !existsSync(preload)) return {};
  return { NODE_OPTIONS: `${base.NODE_OPTIONS ?? ""} --require ${JSON.stringify(preload)}`.trim() };
}

/** Makes `sandcall/guest` resolve for every file under `folder`. */
export function supplyToNode(folder: string): void {
  const root = join(folder, "node_modules", "sandcall");
  mkdirSync(root, { recursive: true });
  ensure(
    join(root, "guest.cjs"),
    `exports.desktop = require(${JSON.stringify(join(__dirname, "desktop.cjs"))}).desktop;\n`,
  );
  ensure(join(root, "package.json"), '{ "name": "sandcall", "exports": { "./guest": "./guest.cjs" } }\n');
}

/** Each guest writes these again, since a saved environment may be opened by a guest installed at another path. */
export function supply({ folder, sitePackages }: Generation): void {
  supplyToNode(folder);
  ensure(join(folder, "node_modules", "sandcall", "hooks.mjs"), HOOKS);
  ensure(join(folder, "node_modules", "sandcall", "preload.cjs"), PRELOAD);
  if (!sitePackages) return;
  const supplied = join(folder, "supplied");
  const [link, target] = [join(supplied, "sandcall"), join(__dirname, "python", "sandcall")];
  if (orMissing(() => readlinkSync(link)) !== target) {
    mkdirSync(supplied, { recursive: true });
    rmSync(link, { force: true });
    symlinkSync(target, link);
  }
  ensure(join(sitePackages, "sandcall.pth"), `${relative(sitePackages, supplied)}\n`);
}

/** Writes the file if its text differs. The write is atomic, since several workers may do it at once. */
function ensure(file: string, text: string): void {
  if (orMissing(() => readFileSync(file, "utf8")) === text) return;
  writeFileSync(`${file}.${process.pid}`, text);
  renameSync(`${file}.${process.pid}`, file);
}
