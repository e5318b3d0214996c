// A lock is a listening socket in the state folder, so the kernel knows whether its holder is alive, even after
// SIGKILL.

import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { lstatSync, mkdirSync, readdirSync, renameSync, rmSync } from "node:fs";
import net from "node:net";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { KeyedSerialQueue } from "../../common/serial-queue.js";
import { stateFolder } from "./folder.js";
import { isListening, requireUnixSockets, withAddress } from "./sockets.js";

export interface Lock {
  release(): void;
}

const TIE_ROUNDS = 6;
const LOCK_NAME = /^[0-9a-f]{16}-[0-9a-f]{12}$/;

/** Takes the lock, or returns undefined if another holds it. */
export async function tryLock(key: string): Promise<Lock | undefined> {
  for (let round = 0; round < TIE_ROUNDS; round++) {
    // Take the lock before looking for other holders, so that of two that race, at least one sees the other.
    const lock = await takeSharedLock(key);
    if (!(await hasHolder(lockFolder(), key, lock.name))) return lock;
    lock.release();
    await sleep(Math.random() * 10 * (round + 1));
  }
  return undefined;
}

/** This process's own callers queue here, instead of racing each other for the lock. */
const queue = new KeyedSerialQueue();

/** Waits for the lock, and holds it while `work` runs. */
export function withLock<Result>(key: string, work: () => Promise<Result>): Promise<Result> {
  return queue.run(key, async () => {
    let lock: Lock | undefined;
    while (!lock) lock = await tryLock(key);
    return work().finally(lock.release);
  });
}

/** Takes a lock that any number of processes may hold at once. `isLocked` is true while one does. */
export async function takeSharedLock(key: string): Promise<Lock & { name: string }> {
  const folder = lockFolder();
  const name = `${prefixOf(key)}${randomBytes(6).toString("hex")}`;
  const server = net.createServer((socket) => socket.destroy()).unref();
  await withAddress(folder, `new-${name}`, (address) => once(server.listen(address), "listening"));
  renameSync(path.join(folder, `new-${name}`), path.join(folder, name));
  const release = (): void => {
    rmSync(path.join(folder, name), { force: true });
    server.close();
  };
  return { name, release };
}

export function isLocked(key: string): Promise<boolean> {
  return hasHolder(lockFolder(), key, undefined);
}

/** Removes the locks of holders that were killed. One that is still being made is left alone. */
export async function sweepLocks(): Promise<void> {
  const folder = lockFolder();
  for (const name of readdirSync(folder)) if (LOCK_NAME.test(name)) await isOwnerAlive(folder, name);
}

async function hasHolder(folder: string, key: string, own: string | undefined): Promise<boolean> {
  const prefix = prefixOf(key);
  for (const name of readdirSync(folder)) {
    if (name.startsWith(prefix) && name !== own && (await isOwnerAlive(folder, name))) return true;
  }
  return false;
}

/** Returns whether the lock's owner is alive. Deletes a dead owner's socket file. */
async function isOwnerAlive(folder: string, name: string): Promise<boolean> {
  if (await withAddress(folder, name, isListening)) return true;
  const file = path.join(folder, name);
  if (lstatSync(file, { throwIfNoEntry: false })?.isSocket()) rmSync(file, { force: true });
  return false;
}

function lockFolder(): string {
  requireUnixSockets();
  const folder = path.join(stateFolder(), "locks");
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  return folder;
}

function prefixOf(key: string): string {
  return `${createHash("sha256").update(key).digest("hex").slice(0, 16)}-`;
}
