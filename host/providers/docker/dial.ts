// Opens connections to an engine's API, whichever way it is reached.
import { spawn } from "node:child_process";
import { Agent, get } from "node:http";
import net from "node:net";
import { type Duplex, Writable } from "node:stream";
import tls from "node:tls";
import { errnoOf, messageOf, SandboxError } from "../../../common/errors.js";
import { joinStreams } from "../../../common/join-streams.js";
import type { Endpoint } from "./endpoint.js";

/** A connection that may hold the event loop open, and can be told not to. */
export type EngineSocket = Duplex & { ref?(): unknown; unref?(): unknown };

export function agentFor(endpoint: Endpoint): Agent {
  // An engine that is sent "Connection: close" may hang up before the request's last write, which then fails with EPIPE.
  const agent = new Agent({ keepAlive: true, timeout: undefined });
  // Only SSH and TCP connections cost enough to be worth reusing. A unix one is closed from this end, after its request.
  if (endpoint.address.startsWith("unix:")) Object.assign(agent, { keepSocketAlive: () => false });
  return Object.assign(agent, { createConnection: () => dial(endpoint) });
}

/** Resolves if the engine answers; rejects with the cause and the remedy if not. */
export function ping(endpoint: Endpoint, agent: Agent, timeoutMs: number): Promise<void> {
  return new Promise<void>((resolve, reject) => {
    const request = get(
      { agent, host: "docker", path: "/_ping", signal: AbortSignal.timeout(timeoutMs) },
      (response) => {
        response.resume();
        if (response.statusCode === 200) resolve();
        else reject(new Error(`it answered HTTP ${response.statusCode}`));
      },
    );
    request.on("error", reject);
  }).catch((error: unknown) => {
    throw unreachable(endpoint, error);
  });
}

export function unreachable({ address, chosenBy }: Endpoint, error: unknown): SandboxError {
  if (error instanceof SandboxError) return error;
  const where = chosenBy === "default" ? address : `${address} (from ${chosenBy})`;
  if (errnoOf(error) === "EACCES") {
    const remedy =
      process.platform === "linux"
        ? "Add this user to the socket's group (sudo usermod -aG docker $USER, then log in again), or use rootless Docker."
        : "Another user may have started the engine. Start it as this user, or point DOCKER_HOST at one of your own.";
    return new SandboxError("UNAUTHORIZED", `No permission to open the Docker engine's socket at ${where}. ${remedy}`, {
      cause: error,
    });
  }
  const why = errnoOf(error) === "ABORT_ERR" ? "it did not reply in time" : messageOf(error);
  const remedy =
    "Start Docker or Podman's socket, or point DOCKER_HOST at an engine that runs." +
    (process.platform === "linux" ? ' provider: "local" needs none.' : "");
  return new SandboxError("UNAVAILABLE", `No Docker engine answers at ${where}: ${why}. ${remedy}`, { cause: error });
}

function dial({ address, chosenBy, tls: secure }: Endpoint): EngineSocket {
  const [, scheme, rest = ""] = /^(\w+):\/\/(.*)$/.exec(address) ?? [];
  if (scheme === "unix" || scheme === "npipe") return net.connect({ path: rest || "/var/run/docker.sock" });
  const url = URL.canParse(address) ? new URL(address) : undefined;
  const host = url?.hostname.replace(/^\[|\]$/g, "") || "localhost";
  if (url && scheme === "ssh") return throughSsh(url, host);
  if (!url || !["tcp", "http", "https"].includes(scheme ?? "")) {
    throw new SandboxError(
      "INVALID_ARGUMENT",
      `"${address}", from ${chosenBy}, is not an engine's address. Use unix://, tcp:// or ssh://.`,
    );
  }
  const encrypted = secure !== undefined || scheme === "https";
  const options = { host, port: Number(url.port || (encrypted ? 2376 : 2375)) };
  return (encrypted ? tls.connect({ ...options, ...secure }) : net.connect(options)).setNoDelay(true);
}

/** Runs the system's ssh, as the docker CLI does, so that the user's keys, known hosts and ssh_config apply. */
function throughSsh({ username, port, pathname }: URL, host: string): EngineSocket {
  const login = [...(username ? ["-l", decodeURIComponent(username)] : []), ...(port ? ["-p", port] : [])];
  const socket = pathname.length > 1 ? [`--host='unix://${pathname.replaceAll("'", "")}'`] : [];
  const options = ["-T", "-o", "BatchMode=yes", "-o", "ConnectTimeout=30", ...login];
  const child = spawn("ssh", [...options, "--", host, "docker", ...socket, "system", "dial-stdio"], { detached: true });
  let errorOutput = "";
  child.stderr.setEncoding("utf8").on("data", (text: string) => {
    errorOutput = (errorOutput + text).slice(-1000);
  });
  // The output's end and a failed write are held back until ssh has exited, so that its error output becomes the error.
  child.stdin.on("error", () => {});
  const input = new Writable({
    write: (chunk, _encoding, done) => child.stdin.write(chunk, () => done()),
    destroy: (error, done) => {
      child.stdin.destroy();
      done(error);
    },
  });
  const stream = joinStreams(child.stdout, input, { end: false });
  child.once("error", (error) => stream.destroy(new Error(`ssh could not be run: ${error.message}`)));
  child.once("close", (code) =>
    code ? stream.destroy(new Error(`ssh failed: ${errorOutput.trim()}`)) : stream.push(null),
  );
  stream.once("close", () => child.kill());
  const handles = [child, child.stdin, child.stdout, child.stderr] as unknown as net.Socket[];
  const each = (method: "ref" | "unref") => (): void => {
    for (const handle of handles) handle[method]();
  };
  const ignored = (): Duplex => stream;
  return Object.assign(stream, {
    ref: each("ref"),
    unref: each("unref"),
    setKeepAlive: ignored,
    setTimeout: ignored,
    setNoDelay: ignored,
  });
}
