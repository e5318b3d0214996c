// Decides whether a folder is a computer's. SANDCALL_HOME may name a folder that holds other things, so where a folder
// lies proves nothing.
import { readdirSync, statSync } from "node:fs";
import path from "node:path";
import { SandboxError } from "../../common/errors.js";
import { type ComputerRecord, GENERATION, readComputer } from "./computers.js";
import { foldersIn } from "./folder.js";

/** What a kill leaves while a record is being written, and what macOS's Finder leaves anywhere. */
const LITTER = /^(\w+\.json\.\d+\.new|\.DS_Store)$/;
const RECORDS = ["computer.json", "settings.json"];

/**
 * Throws unless the folder may be removed: it has a computer's record or, where that is lost or damaged, holds only
 * what a computer's folder does. Returns the record, if it can be read.
 */
export function checkRemovable(folder: string): ComputerRecord | undefined {
  try {
    const record = readComputer(folder);
    if (record) return record;
  } catch {
    // The contents decide instead.
  }
  const foreign = contentsOf(folder).find((name) => !GENERATION.test(name) && !RECORDS.includes(name));
  if (foreign === undefined) return undefined;
  throw new SandboxError(
    "INVALID_ARGUMENT",
    `${folder} was not removed: it has no computer's record, and holds "${foreign}", which sandcall did not make. Check SANDCALL_HOME, or remove the folder yourself.`,
  );
}

/** A new computer's record would make all that is in its folder count as sandcall's. */
export function checkEmpty(folder: string): void {
  const [first] = contentsOf(folder);
  if (first === undefined) return;
  throw new SandboxError(
    "INVALID_ARGUMENT",
    `${folder} holds "${first}" but no computer's record, so no computer was made there. Move the folder away, or use another name.`,
  );
}

/** Where the file system ignores case, as macOS's does, `Work` and `work` would be one folder with two locks. */
export function checkSpelling(folder: string): void {
  const [parent, name] = [path.dirname(folder), path.basename(folder)];
  const inodeOf = (each: string) => statSync(path.join(parent, each), { bigint: true, throwIfNoEntry: false })?.ino;
  const other = foldersIn(parent).find(
    (each) => each !== name && each.toLowerCase() === name.toLowerCase() && inodeOf(each) === inodeOf(name),
  );
  if (other === undefined) return;
  throw new SandboxError(
    "INVALID_ARGUMENT",
    `There is a computer named "${other}", and this file system does not tell "${name}" from it. Write "${other}", or use another name.`,
  );
}

function contentsOf(folder: string): string[] {
  return readdirSync(folder).filter((name) => !LITTER.test(name));
}
