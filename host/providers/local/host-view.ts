import { existsSync, lstatSync, readlinkSync } from "node:fs";
import { homedir } from "node:os";
import { basename, dirname, join } from "node:path";
import { stateFolder } from "../../state/folder.js";
import type { Interpreters } from "../interpreters.js";
import { realPath } from "../programs.js";
import { sharedEtc } from "./etc.js";
import { type Bind, isWithin } from "./layout.js";
import { librariesOf } from "./libraries.js";
import { isProject, namesIn, SYSTEM_PREFIXES, systemFolders, TOP_FOLDERS } from "./system-folders.js";

/** Without it, every program that draws text begins by reading all the fonts. */
const FONT_CACHE = "/var/cache/fontconfig";
/** A service account may have one of these as its home or working directory. Nothing would run with them hidden. */
const NEVER_HIDDEN = /^(\/usr(\/local)?)?\/(s?bin|share|include|lib\w*(\/(\w+-linux-\w+|python3[\d.]*))?)$/;
/** Relative to a prefix. These can hold a registry's address and credentials. */
const SETTINGS = ["etc/npmrc", "npmrc", ".npmrc", "pip.conf", "etc/pip.conf", "share/pip", ".condarc", "condarc"];

/** The parts of the host that the guest sees, read-only and at their own paths. */
export interface HostView {
  shown: string[];
  /** Each lies inside something shown, and may hold something shown in turn. */
  hidden: string[];
  symlinks: [path: string, destination: string][];
  /** Libraries that are also shown at the paths that programs ask for, since the symlinks on the way are absent. */
  aliases: Bind[];
  /** What the guest cannot run without. */
  needed: string[];
}

/** `clientFolder` is the working directory of the command that asked the daemon for the computer. */
export function hostView(interpreters: Interpreters, clientFolder: string | undefined): HostView {
  const symlinks: HostView["symlinks"] = [];
  const system: string[] = [];
  for (const path of [...systemFolders(), FONT_CACHE, ...sharedEtc()]) {
    if (!existsSync(path)) continue;
    if (lstatSync(path).isSymbolicLink()) symlinks.push([path, readlinkSync(path)]);
    else system.push(path);
  }

  const projects = projectFolders([process.cwd(), ...(clientFolder ? [clientFolder] : [])]);
  const personal = realPaths([homedir(), join(homedir(), ".local"), stateFolder(), ...projects]).filter(
    (path) => !NEVER_HIDDEN.test(path),
  );
  const { node, npm, python } = interpreters;
  const programs = [node, npm, python].filter((file) => file !== undefined);
  const installed = realPaths(programs.flatMap((file) => installation(file, personal, file === npm)));
  const settings = realPaths([
    ...[...SYSTEM_PREFIXES, ...programs.map(prefixOf)].flatMap((prefix) => SETTINGS.map((name) => join(prefix, name))),
    "/etc/xdg/pip",
    "/etc/xdg/uv",
  ]);

  const libraries = [node, python].flatMap((program) => (program ? librariesOf(program) : []));
  const shown = [...system, ...installed, ...libraries.map((library) => library.installation)];
  const present = [...shown, ...symlinks.map(([path]) => path)];
  const aliases = [...new Map(libraries.map(({ path, realFile }) => [path, realFile]))]
    .filter(([path]) => !present.some((folder) => isWithin(path, folder)))
    .map(([target, source]) => ({ source, target, writable: false }));

  return {
    ...layer(shown, [...personal, ...settings]),
    symlinks,
    aliases,
    needed: ["/usr", ...TOP_FOLDERS, ...programs],
  };
}

/** The working directories, and each package or repository that holds one of them or the host's main script. */
function projectFolders(working: string[]): string[] {
  const folders = [...working];
  for (const start of realPaths([...working, process.argv[1] ?? "."])) {
    for (let folder = start; folder !== "/"; folder = dirname(folder)) {
      if (isProject(folder)) folders.push(folder);
    }
  }
  return folders;
}

function prefixOf(program: string): string {
  return dirname(dirname(program));
}

/**
 * Returns a program's whole prefix or, if the prefix is shared (`~`, `/usr/local`, a project), only the program's own
 * files. `isPackage` is for npm, whose own folder looks like a project.
 */
function installation(program: string, personal: string[], isPackage: boolean): string[] {
  const prefix = prefixOf(program);
  const shared =
    basename(dirname(program)) !== "bin" ||
    dirname(prefix) === "/" ||
    [...SYSTEM_PREFIXES, ...personal].includes(prefix) ||
    (!isPackage && isProject(prefix));
  if (!shared) return [prefix];
  const name = basename(program);
  const lib = join(prefix, "lib");
  const libraries = namesIn(lib).filter((file) => file.startsWith(`lib${name}.so`));
  return [program, join(prefix, "include", name), ...[name, ...libraries].map((file) => join(lib, file))];
}

/** Keeps the paths that change what is seen. The innermost rule decides, and showing wins a tie. */
function layer(show: string[], hide: string[]): Pick<HostView, "shown" | "hidden"> {
  const rules: { path: string; visible: boolean }[] = [];
  for (const path of [...new Set([...show, ...hide])].sort((a, b) => a.length - b.length)) {
    const visible = show.includes(path);
    const inherited = rules.findLast((rule) => isWithin(path, rule.path))?.visible ?? false;
    if (visible !== inherited) rules.push({ path, visible });
  }
  return {
    shown: rules.filter((rule) => rule.visible).map((rule) => rule.path),
    hidden: rules.filter((rule) => !rule.visible).map((rule) => rule.path),
  };
}

function realPaths(paths: string[]): string[] {
  return [...new Set(paths)].map(realPath).filter((path) => path !== undefined);
}
