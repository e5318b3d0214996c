// Who the guest runs as.
import path from "node:path";
import type Docker from "dockerode";
import { SandboxError } from "../../../common/errors.js";
import type { Mount } from "../../options/index.js";
import { GUEST } from "../layout.js";
import { type Entry, readText } from "./deliver.js";

export const DEFAULT_USER = `${GUEST.id}:${GUEST.id}`;

/**
 * The image's own user unless that is root; else the one who owns a bind mount's files; else 1000. A rootless engine
 * shows its own user's files as root's.
 */
export function defaultUser(imageUser: string, { hasBinds = false, rootless = false } = {}): string {
  const imageIsOwn = imageUser === DEFAULT_USER || /^(root|0*)(:|$)/.test(imageUser);
  if (!imageIsOwn) return imageUser;
  if (hasBinds && rootless) return "0:0";
  const uid = process.platform === "linux" ? process.getuid?.() : 0;
  return hasBinds && uid ? `${uid}:${process.getgid?.()}` : DEFAULT_USER;
}

/** Returns the archive entries that the user needs: its account, its home unless a mount covers that, and `folders`. */
export async function accountEntries(
  container: Docker.Container,
  user: string,
  mounts: Mount[],
  folders: string[] = [],
): Promise<Entry[]> {
  const { uid, gid, entries } = await findAccount(container, user);
  const homeIsMounted = mounts.some(({ target }) => `${GUEST.home}/`.startsWith(path.posix.join(target, "/")));
  const owned = homeIsMounted ? folders : [GUEST.home, ...folders];
  return [...entries, ...owned.map((name): Entry => ({ name, type: "directory", mode: 0o755, uid, gid }))];
}

/** The user's ids, and an entry for /etc/passwd if the image has none: many programs fail without one. */
async function findAccount(
  container: Docker.Container,
  user: string,
): Promise<{ uid: number; gid: number; entries: Entry[] }> {
  const [name = "", group = ""] = user.split(":");
  const passwd = (await readText(container, "/etc/passwd")) ?? "";
  const isNumber = (text: string): boolean => /^\d+$/.test(text);
  const row = passwd
    .split("\n")
    .map((line) => line.split(":"))
    .find((fields) => fields[isNumber(name) ? 2 : 0] === name);
  if (!row && !isNumber(name)) {
    throw new SandboxError(
      "INVALID_ARGUMENT",
      `The image has no user "${name}". Name one that it has, or give ids, as in "1000:1000".`,
    );
  }
  const uid = Number(row?.[2] ?? name);
  const gid = Number(isNumber(group) ? group : (row?.[3] ?? 0));
  if (row) return { uid, gid, entries: [] };
  const login = passwd.includes(`${GUEST.user}:`) ? `user${uid}` : GUEST.user;
  const content = Buffer.from(`${passwd.replace(/\n?$/, "\n")}${login}:x:${uid}:${gid}::${GUEST.home}:/bin/sh\n`);
  return { uid, gid, entries: [{ name: "/etc/passwd", mode: 0o644, content }] };
}
