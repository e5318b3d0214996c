// Finds a registry's credentials where the docker CLI keeps them.
import { execFile } from "node:child_process";
import * as v from "valibot";
import { errnoOf } from "../../../common/errors.js";
import { readConfig } from "./endpoint.js";

export interface Credentials {
  serveraddress: string;
  username?: string;
  password?: string;
  identitytoken?: string;
  registrytoken?: string;
}

/** `problem` says why a helper gave nothing. A public image needs no credentials, so that alone fails no pull. */
interface Found {
  credentials?: Credentials;
  problem?: string;
}

/** Long enough for a person to unlock a keychain. */
const HELPER_TIMEOUT_MS = 60_000;

const text = v.fallback(v.optional(v.string()), undefined);
const login = v.object({ auth: text, username: text, password: text, identitytoken: text, registrytoken: text });
const configuration = v.object({
  auths: v.fallback(v.record(v.string(), v.fallback(login, {})), {}),
  credHelpers: v.fallback(v.record(v.string(), text), {}),
  credsStore: text,
});

/** `defaultKey` is the engine's address for its default registry, under which `docker login` files that one. */
export async function credentialsFor(image: string, defaultKey: string): Promise<Found> {
  const { auths, credHelpers, credsStore } = v.parse(configuration, readConfig());
  const serveraddress = keyOf(image, defaultKey);
  const helper = credHelpers[serveraddress] ?? credsStore;
  if (helper) return askHelper(`docker-credential-${helper}`, serveraddress);
  const entry =
    auths[serveraddress] ?? Object.entries(auths).find(([key]) => hostOf(key) === hostOf(serveraddress))?.[1];
  if (!entry) return {};
  const { auth, ...rest } = entry;
  if (!auth) return { credentials: { ...rest, serveraddress } };
  const [username, ...password] = Buffer.from(auth, "base64").toString().split(":");
  return { credentials: { ...rest, serveraddress, username, password: password.join(":") } };
}

/** The first part of a name is a registry only if it looks like a host. */
function keyOf(image: string, defaultKey: string): string {
  const [, first = ""] = /^([^/]*)\//.exec(image) ?? [];
  const isHost = /[.:A-Z]|^localhost$/.test(first);
  return isHost && first.replace(/^(index\.)?/, "index.") !== hostOf(defaultKey) ? first : defaultKey;
}

function hostOf(key: string): string {
  return key.replace(/^https?:\/\/|\/.*/g, "");
}

/** A credential helper exits with 1 for every failure, so only its text tells that it has no entry for a registry. */
function saysNoCredentials(stdout: string): boolean {
  return stdout.includes("credentials not found");
}

function askHelper(program: string, serveraddress: string): Promise<Found> {
  return new Promise((resolve) => {
    const child = execFile(program, ["get"], { timeout: HELPER_TIMEOUT_MS }, (error, stdout, stderr) => {
      if (error && saysNoCredentials(stdout)) return resolve({});
      if (errnoOf(error) === "ENOENT") return resolve({ problem: `${program} is not on the PATH.` });
      if (error) return resolve({ problem: `${program} failed: ${stderr.trim() || stdout.trim() || "no answer"}` });
      try {
        const { Username: username, Secret: secret } = JSON.parse(stdout);
        const proof = username === "<token>" ? { identitytoken: secret } : { username, password: secret };
        resolve({ credentials: { serveraddress, ...proof } });
      } catch {
        resolve({ problem: `${program} did not answer in JSON.` });
      }
    });
    child.stdin?.on("error", () => {}).end(serveraddress);
  });
}
