// Starts the guest in a container that holds its files, and reports afterwards how it ended.
import type Docker from "dockerode";
import { within } from "../../../common/within.js";
import type { Instance } from "../provider.js";
import type { EngineSocket } from "./dial.js";
import type { Engine } from "./engine.js";
import { GuestStream } from "./guest-stream.js";

const LAST_OUTPUT_WAIT_MS = 1000;
const NODE_MARK = /sandcall: (?:no node|old node ([\d.]+))$/;
const EXIT_MARK = /(?:^|\n)sandcall: exit (\d+)\n$/;

/** The shell stays as the parent to report the exit code, which a container that removes itself does not keep. */
export function guestScript(guestFolder: string, node = "node"): string[] {
  const script =
    'command -v "$0" >/dev/null || { echo "sandcall: no node" >&2; exit 127; }; "$0" "$1" stdio; echo "sandcall: exit $?" >&2';
  return ["/bin/sh", "-c", script, node, `${guestFolder}/start.cjs`];
}

/** Attaches before the container starts, so that no output is missed. */
export function attachTo(container: Docker.Container): Promise<GuestStream> {
  // dockerode's own attach sends its options as a body too, which the engine may pass on as input.
  const request = {
    // Given no options to append, dockerode drops the path's last character.
    path: `/containers/${container.id}/attach?stream=1&stdin=1&stdout=1&stderr=1&`,
    method: "POST",
    headers: { "Content-Length": "0" },
    file: Buffer.alloc(0),
    hijack: true,
    isStream: true,
    statusCodes: { 404: "no such container" },
  };
  return new Promise((resolve, reject) =>
    container.modem.dial(request as never, (error: Error | null, socket: unknown) =>
      error ? reject(error) : resolve(new GuestStream(socket as EngineSocket)),
    ),
  );
}

/** Runs a command in a running container, with its input open. */
export async function execIn(container: Docker.Container, options: Docker.ExecCreateOptions): Promise<GuestStream> {
  const exec = await container.exec({
    ...options,
    AttachStdin: true,
    AttachStdout: true,
    AttachStderr: true,
    Tty: false,
  });
  return new GuestStream(await exec.start({ hijack: true, stdin: true }));
}

/** Phrases for error messages. */
interface Wording {
  /** Names the image or the container, at the start of a sentence. */
  where: string;
  /** How to get a new guest. Default "Start the computer again". */
  retry?: string;
  /** Names the limit that ended the whole container, if one did. */
  fatalLimit?(): Promise<string | undefined>;
}

/** `end` must end every process of the instance. */
export function dockerInstance(
  engine: Engine,
  stream: GuestStream,
  { where, retry = "Start the computer again", fatalLimit }: Wording,
  end: () => Promise<void>,
): Instance {
  let stopping: Promise<void> | undefined;
  return {
    stream,
    keepAlive: (on) => stream.keepAlive(on),
    async postMortem() {
      const ended = await within(LAST_OUTPUT_WAIT_MS, stream.ended);
      const output = stream.lastOutput.replace(EXIT_MARK, "").trim();
      const [lacksNode, version] = NODE_MARK.exec(output) ?? [];
      if (lacksNode) {
        return `${where} has ${version ? `Node ${version}` : "no Node"} on its PATH. Use an image with Node 20 or later, or add it with sandcall's images/cua.Dockerfile.`;
      }
      const exitCode = EXIT_MARK.exec(stream.lastOutput)?.[1];
      const limit = exitCode === undefined && !stopping && (await fatalLimit?.().catch(() => {}));
      const ending = limit || (await describeEnding(engine, exitCode, ended, retry));
      return `${ending}${output && ` Its last output:\n${output}`}`;
    },
    stop() {
      stopping ??= end().finally(() => stream.hangUp());
      return stopping;
    },
  };
}

async function describeEnding(
  engine: Engine,
  exitCode: string | undefined,
  ended: boolean,
  retry: string,
): Promise<string> {
  if (exitCode !== undefined) {
    const code = Number(exitCode);
    return code > 128 ? `The guest was killed by signal ${code - 128}.` : `The guest exited with code ${code}.`;
  }
  if (!(await engine.isResponding(LAST_OUTPUT_WAIT_MS))) {
    return `The Docker engine at ${engine.endpoint.address} has stopped or is restarting. ${retry} once it answers.`;
  }
  return ended
    ? `Its container was stopped from outside, or the Docker engine restarted. ${retry}.`
    : "Its container is still there, and may be paused or overloaded.";
}
