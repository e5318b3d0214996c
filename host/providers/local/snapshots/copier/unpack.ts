// Lays a snapshot out in new folders, which no guest has yet. Each name is made anew, in a folder that this made and
// holds open, so nothing is written through a symlink.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import { copyContents } from "./contents.js";
import { inside, withOpen } from "./files.js";
import { checkHost, damaged, type Roots, type Unpack } from "./job.js";
import { type Entry, readManifest } from "./manifest.js";
import { OBJECTS } from "./store.js";

export function unpack(job: Unpack): void {
  const open: { descriptor: number; entry: Entry }[] = [];
  // A folder's mode may forbid filling it, and filling it changes its time.
  const closeDownTo = (depth: number): void => {
    for (const { descriptor, entry } of open.splice(depth).reverse()) {
      fs.futimesSync(descriptor, seconds(entry.atime), seconds(entry.mtime));
      fs.fchmodSync(descriptor, entry.mode);
      fs.closeSync(descriptor);
    }
  };
  fs.mkdirSync(job.staging, { mode: 0o700 });
  readManifest(job.snapshot, (entry) => {
    checkHost();
    closeDownTo(entry.depth);
    const path = targetOf(entry, open[entry.depth - 1]?.descriptor, job.roots);
    if (entry.type !== "folder") return make(entry, path, job);
    fs.mkdirSync(path, { mode: 0o700 });
    open.push({ descriptor: fs.openSync(path, "r"), entry });
  });
  closeDownTo(0);
  fs.rmSync(job.staging, { recursive: true });
}

function targetOf({ depth, name, type }: Entry, folder: number | undefined, roots: Roots): string | Buffer {
  if (depth === 0 && type === "folder" && Object.hasOwn(roots, name)) return roots[name as keyof Roots];
  // Other characters would lose their high bits, and one might become a slash.
  if (folder === undefined || /^\.{0,2}$|[/\u0100-\uffff]/.test(name))
    throw damaged("it lists a file outside its folders");
  return inside(folder, name);
}

function make(entry: Entry, path: string | Buffer, { snapshot, staging }: Unpack): void {
  // The first name of a hard link may by now be in a folder that forbids entry, so it waits under a name in `staging`.
  const staged = `${staging}/${Number(entry.inode)}`;
  if (entry.type === "link") {
    fs.linkSync(staged, path);
    return;
  }
  if (entry.type === "symlink") fs.symlinkSync(Buffer.from(entry.target, "latin1"), path);
  else if (entry.type === "file") copyObject(entry, path, snapshot);
  else {
    // An argument can only be UTF-8.
    execFileSync("mkfifo", [join(staging, "fifo")], { stdio: "pipe" });
    fs.renameSync(join(staging, "fifo"), path);
  }
  if (entry.inode !== undefined) fs.linkSync(path, staged);
  if (entry.type !== "symlink") fs.chmodSync(path, entry.mode);
  fs.lutimesSync(path, seconds(entry.atime), seconds(entry.mtime));
}

function copyObject({ name, size, checksum }: Entry & { type: "file" }, path: string | Buffer, snapshot: string): void {
  const object = `${snapshot}/${OBJECTS}/${checksum}`;
  const isWhole =
    /^[0-9a-f]{64}$/.test(checksum) &&
    fs.lstatSync(object, { throwIfNoEntry: false })?.size === size &&
    withOpen(object, "r", (source) => copyContents(source, size, path)) === checksum;
  if (isWhole) return;
  throw damaged(`its copy of ${JSON.stringify(Buffer.from(name, "latin1").toString())} is missing, or has changed`);
}

/** As text, since Node takes a negative number for "now". The half keeps rounding from losing a microsecond. */
function seconds(microseconds: number): string {
  return String((microseconds + (microseconds < 0 ? 0 : 0.5)) / 1e6);
}
