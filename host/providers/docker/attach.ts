// Starts the guest in a container that is already running, and that someone else owns.
import { randomUUID } from "node:crypto";
import { SandboxError } from "../../../common/errors.js";
import { within } from "../../../common/within.js";
import type { Instance } from "../provider.js";
import { Shell } from "./attach-shell.js";
import { supplyGuest, supplyNode } from "./attach-supply.js";
import { survey } from "./attach-survey.js";
import { Engine, ignoreStatus, Label } from "./engine.js";
import { dockerInstance, guestScript } from "./launch.js";

const EXIT_WAIT_MS = 3000;
/** What `LOCKED` prints if another guest has the lock. Its exit code alone could be any failure's. */
const IN_USE_MARK = "sandcall: home in use";

/**
 * Environments assume one guest in a home, so the guest holds a lock for as long as it lives. Its children do not
 * inherit it, as Node closes the descriptor for them. The wait lets a guest whose host has just gone exit.
 */
const LOCKED = `
cd && exec 9>>.sandcall/attach.lock || exit
tries=0
until flock -n 9; do
  [ $((tries += 1)) -lt 20 ] || { echo "${IN_USE_MARK}" >&2; exit 1; }
  sleep 0.1
done
exec "$@"
`;

/** Kills the processes that a killed or hung guest left. It repeats, since a process may fork meanwhile. */
const SWEEP = `
for round in 1 2 3 4 5 6 7 8 9 10; do
  pids=$(grep -lsF -e "$1" /proc/[0-9]*/environ | cut -d/ -f3)
  [ -n "$pids" ] || break
  kill -9 $pids
  sleep 0.05
done
`;

export async function attachInstance(name: string, user: string | undefined): Promise<Instance> {
  const engine = await Engine.open();
  try {
    const found = await survey(await openShell(engine, name, user), user === undefined);
    const { shell, home, display } = found;
    const nodeFolder = found.hasNode ? [] : [await supplyNode(found)];
    const guestFolder = await supplyGuest(found);
    const mark = randomUUID();
    const stream = await shell.start(["/bin/sh", "-c", LOCKED, "sh", ...guestScript(guestFolder)], {
      HOME: home,
      PATH: [...nodeFolder, ...found.searchPath].join(":"),
      SANDCALL_ATTACHMENT: mark,
      ...(display && { DISPLAY: display }),
    });
    const instance = dockerInstance(engine, stream, { where: shell.where, retry: "Attach again" }, async () => {
      stream.destroy();
      await within(EXIT_WAIT_MS, stream.ended);
      // 404 and 409: the container is gone, stopped or paused. A paused guest exits once it resumes and finds the link
      // closed.
      await ignoreStatus(shell.run(SWEEP, [mark]), 404, 409).catch(async (error: unknown) => {
        if (await engine.isResponding(1000)) throw engine.explain(error, "Docker could not end the guest's processes");
      });
    });
    return {
      ...instance,
      async postMortem() {
        const reason = await instance.postMortem();
        return stream.lastOutput.trimEnd().endsWith(IN_USE_MARK)
          ? `${shell.where} already has a computer attached in ${home}. Use that one, stop() it first, or give another user.`
          : reason;
      },
    };
  } catch (error) {
    throw engine.explain(error, `Docker could not attach to the container "${name}"`);
  }
}

async function openShell({ docker, endpoint }: Engine, name: string, user: string | undefined): Promise<Shell> {
  const where = `The container "${name}"`;
  const info = await ignoreStatus(docker.getContainer(name).inspect());
  if (!info) {
    throw new SandboxError("NOT_FOUND", `${where} is not on the engine at ${endpoint.address}. See \`docker ps\`.`);
  }
  if (info.Config.Labels?.[Label.computer]) {
    throw new SandboxError(
      "INVALID_ARGUMENT",
      `${where} is a sandcall computer, with a guest of its own. Use the Computer that started it.`,
    );
  }
  const { Status, Paused } = info.State;
  if (Status !== "running") {
    const remedy = `docker ${Paused ? "unpause" : "start"} ${name}`;
    throw new SandboxError("UNAVAILABLE", `${where} is not running (${Status}). Run \`${remedy}\` first.`);
  }
  return new Shell(docker.getContainer(info.Id), where, user ?? info.Config.User);
}
