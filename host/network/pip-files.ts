// Reads pip's settings on a host where pip cannot be asked for them.
import { homedir } from "node:os";
import { join } from "node:path";
import { readSettingsFile, unusableSettings } from "./registry.js";

/** Returns the value of each key. Variables override the `install` section, which overrides `global`. */
export async function readPipFiles(
  keys: string[],
  variables: NodeJS.ProcessEnv,
): Promise<Record<string, string | undefined>> {
  const settings: Record<string, string> = {};
  for (const path of pathsOf(variables)) Object.assign(settings, parse(path, await readSettingsFile(path)));
  const settingOf = (key: string): string | undefined =>
    variables[`PIP_${key.toUpperCase().replaceAll("-", "_")}`] ||
    settings[`install.${key}`] ||
    settings[`global.${key}`];
  return Object.fromEntries(keys.map((key) => [key, settingOf(key)]));
}

/** In the order that pip reads them: a later file overrides an earlier one. */
function pathsOf({ PIP_CONFIG_FILE: chosen, XDG_CONFIG_HOME, HOME = homedir() }: NodeJS.ProcessEnv): string[] {
  if (chosen === "/dev/null") return [];
  const isMac = process.platform === "darwin";
  const system = isMac ? ["/Library/Application Support/pip"] : ["/etc/xdg/pip", "/etc"];
  const user = [join(HOME, ".pip"), join(XDG_CONFIG_HOME || join(HOME, ".config"), "pip")];
  if (isMac) user.push(join(HOME, "Library/Application Support/pip"));
  const filesIn = (folders: string[]): string[] => folders.map((folder) => join(folder, "pip.conf"));
  return [...filesIn(system), ...(chosen ? [chosen] : filesIn(user))];
}

function parse(path: string, lines: string[]): Record<string, string> {
  const settings: Record<string, string> = {};
  let section: string | undefined;
  let last: { name: string; indent: number } | undefined;
  for (const [index, line] of lines.entries()) {
    const text = line.trim();
    if (/^([#;]|$)/.test(text)) continue;
    const indent = line.search(/\S/);
    const header = /^\[(.+)\]/.exec(text)?.[1];
    const [, key, value = ""] = /^([\w-]+)\s*[=:]\s*(.*)$/.exec(text) ?? [];
    if (last && indent > last.indent) settings[last.name] = `${settings[last.name]}\n${text}`.trim();
    else if (header) [section, last] = [header, undefined];
    else if (key && section) {
      last = { name: `${section}.${key.toLowerCase().replaceAll("_", "-").replace(/^--/, "")}`, indent };
      settings[last.name] = value;
    } else throw unusableSettings(path, `line ${index + 1} is not "name = value" under a [section]`);
  }
  return settings;
}
