import { realpathSync } from "node:fs";
import { join } from "node:path";
import { readJson } from "./folders.js";

const FIRST_STRICT_MAJOR = 12;
const AS_BEFORE = {
  npm_config_dangerously_allow_all_scripts: "true",
  npm_config_allow_git: "all",
  npm_config_allow_remote: "all",
};

/**
 * npm 12 skips install scripts, and refuses git and URL dependencies, to protect a developer's machine. Here the
 * computer is that protection, so these variables make it install what earlier versions do. Older versions get none,
 * since some warn of settings that they do not know. A variable that the user has set is kept.
 */
export function npmPolicyVariables(npm: string, variables: Record<string, string>): Record<string, string> {
  const { name, version } = readJson(join(realpathSync(npm), "..", "..", "package.json"));
  if (name === "npm" && Number.parseInt(String(version), 10) < FIRST_STRICT_MAJOR) return {};
  const given = Object.keys(variables).map((key) => key.toLowerCase());
  return Object.fromEntries(Object.entries(AS_BEFORE).filter(([key]) => !given.includes(key)));
}
