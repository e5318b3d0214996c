import { execFile } from "node:child_process";
import { promisify } from "node:util";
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
}

const QUERY_TIMEOUT_MS = 30_000;

/** Runs a program that prints JSON. Returns undefined if the host lacks it, or it fails. */
export async function runForJson(file: string, args: string[], env: NodeJS.ProcessEnv): Promise<unknown> {
  try {
    return JSON.parse((await promisify(execFile)(file, args, { env, timeout: QUERY_TIMEOUT_MS })).stdout);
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
