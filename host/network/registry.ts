import { execFile } from "node:child_process";
import { readFile } from "node:fs/promises";
import { promisify } from "node:util";
import { utf16Kind } from "../../common/decode-text.js";
import { SandboxError } from "../../common/errors.js";
import { canonicalHost, portOf, type Rule } from "../options/network-policy.js";
import type { ProxySettings } from "./proxy-settings.js";

/** What the host's settings for one package manager mean for an install in the guest. */
export interface RegistrySettings {
  /** The registries, as exact entries. */
  rules: Rule[];
  variables: Record<string, string>;
  certificates: string;
  proxy: ProxySettings;
}

export interface HostSettings {
  variables: NodeJS.ProcessEnv;
  registryAuth: boolean;
  /** The working folder, which decides whose .npmrc applies. Default: this process's. */
  folder?: string | undefined;
}

const QUERY_TIMEOUT_MS = 30_000;

/** Runs a program for its output. Returns undefined if the host lacks it, or it fails. */
export async function runForText(
  file: string,
  args: string[],
  env: NodeJS.ProcessEnv,
  cwd?: string,
): Promise<string | undefined> {
  try {
    return (await promisify(execFile)(file, args, { env, cwd, timeout: QUERY_TIMEOUT_MS })).stdout;
  } catch {
    return undefined;
  }
}

/** Like `runForText`, for a program that prints JSON. */
export async function runForJson(...command: Parameters<typeof runForText>): Promise<unknown> {
  try {
    return JSON.parse((await runForText(...command)) ?? "");
  } catch {
    return undefined;
  }
}

/** Returns a registry's address as the guest may see it. One that is a folder on the host has none. */
export function registryUrl(text: string | undefined, { registryAuth }: HostSettings): URL | undefined {
  if (!text || !/^https?:/i.test(text) || !URL.canParse(text)) return undefined;
  const url = new URL(text);
  if (!registryAuth) Object.assign(url, { username: "", password: "", search: "" });
  return url;
}

export function rulesFor(urls: (URL | undefined)[]): Rule[] {
  return urls.flatMap((url) => {
    const host = url && canonicalHost(url.hostname);
    return host ? [{ host, port: portOf(url) }] : [];
  });
}

/**
 * The error for settings that cannot be used. Going on without them would ask the public registry for private names.
 * `problem` must not quote the settings, which may hold a password.
 */
export function unusableSettings(source: string, problem: string): SandboxError {
  return new SandboxError(
    "INSTALL_FAILED",
    `Cannot use ${source} on the host: ${problem}. Nothing was installed, since it may name a private registry. Correct it, then try again.`,
  );
}

export function isFolder(text: string | undefined): boolean {
  return /^(file:|[/.~])/i.test(text ?? "");
}

/** Throws unless `text` is unset or an HTTP URL. */
export function checkRegistry(source: string, text: string | undefined): void {
  if (!text || (/^https?:/i.test(text) && URL.canParse(text))) return;
  throw unusableSettings(source, "it is not a URL that starts with http:// or https://");
}

/** The lines of a settings file. As for pip and npm, a file that cannot be opened has none. */
export async function readSettingsFile(path: string | undefined): Promise<string[]> {
  const bytes = path && (await readFile(path).catch(() => undefined));
  if (!bytes) return [];
  if (utf16Kind(bytes)) throw unusableSettings(path, "it is saved as UTF-16, and must be UTF-8");
  return new TextDecoder().decode(bytes).split(/\r\n?|\n/);
}
