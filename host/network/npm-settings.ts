import { homedir } from "node:os";
import { join } from "node:path";
import { readBundle } from "./certificates.js";
import { npmProject } from "./npm-project.js";
import {
  checkRegistry,
  type HostSettings,
  type RegistrySettings,
  readSettingsFile,
  registryUrl,
  rulesFor,
  runForJson,
  unusableSettings,
} from "./registry.js";

type Settings = Record<string, unknown>;

const REGISTRY_KEY = /^(@[^:=]+:)?registry$/;

export async function npmSettings(host: HostSettings): Promise<RegistrySettings> {
  const settings = await readSettings(host);
  const text = (key: string): string | undefined => textOf(settings[key]);
  const variables: Record<string, string> = {};
  const registries: URL[] = [];
  for (const key of Object.keys(settings)) {
    if (!REGISTRY_KEY.test(key)) continue;
    checkRegistry(`npm's ${key} setting`, text(key));
    const url = registryUrl(text(key), host);
    if (!url) continue;
    registries.push(url);
    variables[`npm_config_${key}`] = url.href;
  }
  for (const key of host.registryAuth ? Object.keys(settings) : []) {
    const authority = /^\/\/([^/=]+)[^=]*:(_authToken|_auth|_password|username)$/.exec(key)?.[1];
    const value = text(key);
    if (value && registries.some((url) => url.host === authority)) variables[`npm_config_${key}`] = value;
  }
  if (String(settings["strict-ssl"]) === "false") variables.npm_config_strict_ssl = "false";
  const proxy = text("https-proxy") ?? text("proxy");
  return {
    rules: rulesFor(registries),
    variables,
    certificates: `${await readBundle(text("cafile"))}\n${text("ca") ?? ""}`,
    proxy: { http: proxy, https: proxy, noProxy: text("noproxy") },
  };
}

/**
 * npm leaves out of its answer every setting that looks secret, a URL with a password too. Those come from its files.
 */
async function readSettings({ variables, folder = process.cwd() }: HostSettings): Promise<Settings> {
  const { nearest, root } = await npmProject(folder, variables);
  const flags = ["--json", "--workspaces=false", "--update-notifier=false", "--logs-max=0"];
  const answer = (await runForJson("npm", ["config", "list", ...flags], variables, root)) as Settings | undefined;
  const fromVariables = settingsIn(variables);
  const known = { ...fromVariables, ...answer };
  const projectFiles = [nearest, root].map((each) => join(each, ".npmrc"));
  const paths = [textOf(known.globalconfig), textOf(known.userconfig) ?? join(homedir(), ".npmrc"), ...projectFiles];
  const fromFiles = await Promise.all(paths.map((path) => readNpmrc(path, variables)));
  return Object.assign({}, ...fromFiles, known);
}

function settingsIn(variables: NodeJS.ProcessEnv): Settings {
  const settings: Settings = {};
  for (const [name, value] of Object.entries(variables)) {
    const key = /^npm_config_(.+)/i.exec(name)?.[1];
    if (key && value) settings[key.startsWith("//") ? key : key.toLowerCase().replace(/(?!^)_/g, "-")] = value;
  }
  return settings;
}

async function readNpmrc(path: string | undefined, variables: NodeJS.ProcessEnv): Promise<Settings> {
  const expand = (text: string): string => text.replace(/\$\{([^}?]+)\??\}/g, (_, name) => variables[name] ?? "");
  const settings: Settings = {};
  for (const [index, line] of (await readSettingsFile(path)).entries()) {
    // npm ignores such a line, and would use the public registry.
    if (/^\s*(@[^:=]+:)?registry[\s:]+[^\s=]/.test(line)) {
      throw unusableSettings(String(path), `line ${index + 1} is not "name=value"`);
    }
    const [, key, value = ""] = /^\s*([^#;=\s]+)\s*=\s*(.*?)\s*$/.exec(line) ?? [];
    if (key) settings[expand(key)] = expand(/^(["'])(.*)\1$/.exec(value)?.[2] ?? value.replace(/\s*[;#].*/, ""));
  }
  for (const key of Object.keys(settings)) {
    if (REGISTRY_KEY.test(key)) checkRegistry(`the ${key} setting in ${path}`, textOf(settings[key]));
  }
  return settings;
}

function textOf(value: unknown): string | undefined {
  const text = Array.isArray(value) ? value.join("\n") : value;
  return typeof text === "string" && text !== "" ? text : undefined;
}
