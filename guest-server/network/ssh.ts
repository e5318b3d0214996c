// ssh reads no proxy variable. A wrapper ahead of it on PATH adds a ProxyCommand, which also reaches git and rsync,
// and leaves GIT_SSH_COMMAND and core.sshCommand free for the user's own key.
import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { findPrograms } from "../../common/which.js";
import { patchSockets } from "./patch-sockets.js";

const RELAY = `(${patchSockets})(require);
const [host, port] = process.argv.slice(2);
const socket = require("node:net").connect({ host, port: Number(port), noDelay: true });
socket.on("error", (error) => console.error(error.message)).on("close", () => process.stdin.destroy());
process.stdin.pipe(socket).pipe(process.stdout).on("error", () => socket.destroy());
`;

/** Writes the wrapper into `folder`, and returns the variables that put it in use. Without ssh there are none. */
export async function routeSsh(folder: string): Promise<Record<string, string>> {
  const [ssh] = findPrograms("ssh", process.env.PATH);
  if (!ssh) return {};
  const [bin, relay] = [join(folder, "bin"), join(folder, "ssh-relay.cjs")];
  // ssh expands "%" in the command, and then gives it to a shell.
  const command = `${[process.execPath, relay].map(quote).join(" ").replaceAll("%", "%%")} '%h' %p`;
  const wrapper = `#!/bin/sh
# A ProxyCommand or ProxyJump of the user's own comes first.
${quote(ssh)} -G "$@" 2>/dev/null </dev/null | grep -Eq '^proxy(command|jump) ' && exec ${quote(ssh)} "$@"
exec ${quote(ssh)} -o ${quote(`ProxyCommand=${command}`)} "$@"
`;
  await mkdir(bin);
  await Promise.all([writeFile(relay, RELAY), writeFile(join(bin, "ssh"), wrapper, { mode: 0o755 })]);
  return { PATH: `${bin}:${process.env.PATH}` };
}

function quote(word: string): string {
  return `'${word.replaceAll("'", "'\\''")}'`;
}
