import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { SandboxError } from "../../common/errors.js";
import { findPrograms } from "../../common/which.js";
import type { Channel } from "../../protocol/link/channel.js";
import { Child } from "../processes/child.js";
import type { ProcessSetup } from "../processes/setup.js";

const EXIT_WAIT_MS = 1000;
const OPTIONS = [
  // One viewer, on a socket that it inherits: nothing listens, so the link is the only way in.
  ...["-inetd", "-nopw", "-norc", "-safer", "-nocmds", "-nolookup"],
  // Watching must change nothing: neither the clipboard nor key repeat.
  ...["-nosel", "-repeat"],
  // Shared memory would outlive a process that is killed.
  "-noshm",
  // Show what is there, the pointer included, and keep up after a quiet minute.
  ...["-nowireframe", "-noscrollcopyrect", "-nocursorshape", "-nocursorpos", "-sb", "0"],
];

/** Joins a channel to a VNC server of its own, which ends with it. */
export async function serveVnc(setup: ProcessSetup, interactive: boolean, channel: Channel): Promise<void> {
  const [program] = findPrograms("x11vnc", setup.variables.PATH);
  if (!program) {
    throw new SandboxError(
      "UNAVAILABLE",
      "A live view needs x11vnc, which this computer lacks. On Debian or Ubuntu: " +
        'apt-get install x11vnc (on the host for "local"; in the image for "docker").',
    );
  }
  await setup.requirePids("command");
  const argv = [program, ...OPTIONS, ...(interactive ? ["-xkb", "-clear_keys"] : ["-viewonly", "-noadd_keysyms"])];
  const server = await Child.start(["/bin/sh", "-c", 'exec "$@" <&3 >&3 3>&-', "sh", ...argv], {
    variables: setup.variables,
    cwd: setup.home,
    control: true,
  });
  const socket = server.process.stdio[3] as Socket;
  await Promise.race([channel.tunnel(socket).catch(() => {}), server.exited]);
  socket.destroy();
  // Give x11vnc time to exit cleanly: it releases held keys, and removes those that it added to the keymap.
  await Promise.race([server.exited, sleep(channel.cancelled && !interactive ? 0 : EXIT_WAIT_MS)]);
  await server.family.kill();
  await server.flushOutput();
  if (socket.bytesRead === 0) {
    throw new SandboxError("UNAVAILABLE", `x11vnc did not start. Its last output:\n${server.stderr.tail}`);
  }
}
