// Finds the engine by the docker CLI's own rules, and then where Podman puts its socket.
import { createHash } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { homedir, tmpdir } from "node:os";
import path from "node:path";
import { messageOf, SandboxError } from "../../../common/errors.js";

export interface Endpoint {
  /** `unix://`, `npipe://`, `tcp://` or `ssh://`. */
  address: string;
  /** What chose it, for error messages. */
  chosenBy: string;
  tls?: { ca?: Buffer; cert?: Buffer; key?: Buffer; rejectUnauthorized: boolean };
}

function configFolder(): string {
  return process.env.DOCKER_CONFIG || path.join(homedir(), ".docker");
}

/** The CLI's config.json; empty if there is none. */
export function readConfig(): Record<string, unknown> {
  const file = path.join(configFolder(), "config.json");
  return existsSync(file) ? readJson(file) : {};
}

export function findEndpoint(): Endpoint {
  const { DOCKER_HOST, DOCKER_CONTEXT } = process.env;
  if (DOCKER_HOST) {
    const address = DOCKER_HOST.includes("://") ? DOCKER_HOST : `tcp://${DOCKER_HOST}`;
    return { address, chosenBy: "DOCKER_HOST", tls: tlsFromVariables() };
  }
  const context = DOCKER_CONTEXT || readConfig().currentContext;
  if (typeof context === "string" && context !== "" && context !== "default") return fromContext(context);
  if (process.platform === "win32") return { address: "npipe:////./pipe/docker_engine", chosenBy: "default" };
  const sockets = defaultSockets();
  return { address: `unix://${sockets.find((socket) => existsSync(socket)) ?? sockets[0]}`, chosenBy: "default" };
}

/** Docker's come first. Root's Podman counts only for root, since nobody else may open its socket. */
function defaultSockets(): string[] {
  const uid = process.getuid?.();
  const runtimeFolder = process.env.XDG_RUNTIME_DIR || `/run/user/${uid}`;
  const machines = path.join(homedir(), ".local", "share", "containers", "podman", "machine");
  return [
    "/var/run/docker.sock",
    path.join(runtimeFolder, "docker.sock"),
    path.join(homedir(), ".docker", "run", "docker.sock"),
    path.join(homedir(), ".docker", "desktop", "docker.sock"),
    path.join(runtimeFolder, "podman", "podman.sock"),
    ...(uid === 0 ? ["/run/podman/podman.sock"] : []),
    // The virtual machine's socket, in Podman 5 and 4. Only on macOS is the temporary folder the user's own.
    ...(process.platform === "darwin"
      ? [path.join(tmpdir(), "podman", "podman-machine-default-api.sock"), path.join(machines, "podman.sock")]
      : []),
  ];
}

function tlsFromVariables(): Endpoint["tls"] {
  const { DOCKER_TLS_VERIFY, DOCKER_TLS, DOCKER_CERT_PATH } = process.env;
  if (!DOCKER_TLS_VERIFY && !DOCKER_TLS) return undefined;
  return readTls(DOCKER_CERT_PATH || configFolder(), Boolean(DOCKER_TLS_VERIFY));
}

function fromContext(name: string): Endpoint {
  const id = createHash("sha256").update(name).digest("hex");
  const file = path.join(configFolder(), "contexts", "meta", id, "meta.json");
  const { Endpoints } = existsSync(file) ? readJson(file) : { Endpoints: undefined };
  const { Host, SkipTLSVerify } = (Endpoints as { docker?: { Host?: string; SkipTLSVerify?: boolean } })?.docker ?? {};
  if (!Host) {
    throw new SandboxError("UNAVAILABLE", `The Docker context "${name}" does not exist. See \`docker context ls\`.`);
  }
  const certificates = path.join(configFolder(), "contexts", "tls", id, "docker");
  const tls = existsSync(certificates) || SkipTLSVerify ? readTls(certificates, !SkipTLSVerify) : undefined;
  return { address: Host, chosenBy: `the Docker context "${name}"`, tls };
}

export function readTls(folder: string, rejectUnauthorized: boolean): Endpoint["tls"] {
  const read = (name: string): Buffer | undefined =>
    existsSync(path.join(folder, name)) ? readFileSync(path.join(folder, name)) : undefined;
  return { ca: read("ca.pem"), cert: read("cert.pem"), key: read("key.pem"), rejectUnauthorized };
}

function readJson(file: string): Record<string, unknown> {
  try {
    return (
      JSON.parse(
        readFileSync(file, "utf8")
          .replace(/^\ufeff/, "")
          .trim() || "{}",
      ) ?? {}
    );
  } catch (error) {
    throw new SandboxError("UNAVAILABLE", `Cannot read ${file}: ${messageOf(error)}. Fix it, or set DOCKER_HOST.`);
  }
}
