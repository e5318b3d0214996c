// Locks and the daemon are Unix sockets in folders whose paths may be longer than a socket's address.
import { once } from "node:events";
import { closeSync, mkdtempSync, openSync, rmdirSync, rmSync, symlinkSync } from "node:fs";
import net from "node:net";
import path from "node:path";
import { errnoOf, SandboxError } from "../../common/errors.js";

/** macOS's limit. Linux allows four bytes more. */
const MAX_ADDRESS_BYTES = 103;

export function requireUnixSockets(): void {
  if (process.platform !== "win32") return;
  throw new SandboxError(
    "UNAVAILABLE",
    "sandcall cannot start computers on native Windows. Run your program in WSL 2 (`wsl --install`), with Node installed there.",
  );
}

export async function isListening(address: string): Promise<boolean> {
  const socket = net.connect(address);
  try {
    await once(socket, "connect");
    return true;
  } catch (error) {
    return !["ECONNREFUSED", "ENOENT"].includes(errnoOf(error) ?? "");
  } finally {
    socket.destroy();
  }
}

/** Gives `use` a short address for the socket `name` in `folder`. The address holds until `use` has settled. */
export async function withAddress<Result>(
  folder: string,
  name: string,
  use: (address: string) => Promise<Result>,
): Promise<Result> {
  requireUnixSockets();
  const plain = path.join(folder, name);
  if (process.platform !== "linux" && fits(plain)) return use(plain);
  const alias = process.platform === "linux" ? descriptorAlias(folder) : symlinkAlias(folder);
  try {
    const address = `${alias.path}/${name}`;
    if (fits(address)) return await use(address);
    throw new SandboxError("INVALID_ARGUMENT", `The name of the socket ${plain} is too long. Choose a shorter one.`);
  } finally {
    alias.remove();
  }
}

function fits(address: string): boolean {
  return Buffer.byteLength(address) <= MAX_ADDRESS_BYTES;
}

/** A short path that leads to a folder. */
interface Alias {
  path: string;
  remove(): void;
}

function descriptorAlias(folder: string): Alias {
  const descriptor = openSync(folder, "r");
  return { path: `/proc/self/fd/${descriptor}`, remove: () => closeSync(descriptor) };
}

function symlinkAlias(folder: string): Alias {
  // Not `os.tmpdir()`, which on macOS takes half of an address.
  const holder = mkdtempSync("/tmp/sandcall-");
  const link = path.join(holder, "to");
  symlinkSync(folder, link);
  return {
    path: link,
    remove() {
      rmSync(link, { force: true });
      rmdirSync(holder);
    },
  };
}
