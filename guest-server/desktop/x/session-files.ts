// What the X server and the window manager need on disk.
import { randomBytes, randomInt } from "node:crypto";
import { chmodSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";

const SOCKET_FOLDER = "/tmp/.X11-unix";
const OPENBOX_DEFAULTS = "/etc/xdg/openbox/rc.xml";
const ANY_ADDRESS = Buffer.from([0xff, 0xff]);

/**
 * Returns an unused display. Xvfb would count up from 0, and replace the socket of a server that it cannot see, such as
 * the host's in a shared /tmp. The number is random so that computers that share /tmp can start at once.
 */
export function freeDisplay(): string {
  // The X server makes this folder only when it runs as root.
  if (mkdirSync(SOCKET_FOLDER, { recursive: true })) chmodSync(SOCKET_FOLDER, 0o1777);
  for (let number = randomInt(100, 10_000); ; number++)
    if (!existsSync(`${SOCKET_FOLDER}/X${number}`) && !existsSync(`/tmp/.X${number}-lock`)) return `:${number}`;
}

/** An Xauthority file. Without one, any user of a shared machine could watch the screen and type on it. */
export function writeCookie(file: string, display: string): void {
  const fields = ["", display.slice(1), "MIT-MAGIC-COOKIE-1", randomBytes(16)].map((field) => Buffer.from(field));
  const entry = [ANY_ADDRESS, ...fields.flatMap((field) => [Buffer.from([0, field.length]), field])];
  writeFileSync(file, Buffer.concat(entry), { mode: 0o600 });
}

/**
 * Returns the arguments for openbox's defaults with two changes: one workspace, since a scroll over the background would
 * switch to an empty one; and no animation, during which a window is not where it is said to be.
 */
export function writeOpenboxSettings(file: string): string[] {
  if (!existsSync(OPENBOX_DEFAULTS)) return [];
  const settings = readFileSync(OPENBOX_DEFAULTS, "utf8")
    .replace(/<number>\d+</, "<number>1<")
    .replace("<animateIconify>yes<", "<animateIconify>no<");
  writeFileSync(file, settings);
  return ["--config-file", file];
}
