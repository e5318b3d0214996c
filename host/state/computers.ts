// Each computer has a folder: computers/<name> if it is named, else temporary/<id>. The process that runs it holds its
// lock.
import { randomBytes } from "node:crypto";
import path from "node:path";
import * as v from "valibot";
import { PROVIDER_NAMES } from "../options/index.js";
import { foldersIn, stateFolder } from "./folder.js";
import { isLocked } from "./locks.js";
import { readRecord, writeRecord } from "./records.js";

export const COMPUTER_FORMAT = 1;
const RECORD_FILE = "computer.json";
export const GENERATION = /^[0-9a-f]{12}$/;
const computerRecord = v.looseObject({
  format: v.literal(COMPUTER_FORMAT),
  id: v.pipe(v.string(), v.regex(/^[0-9a-f]+$/)),
  provider: v.picklist(PROVIDER_NAMES),
  createdAt: v.string(),
  /** The subfolder that holds its files. Null while a fork is being made. */
  generation: v.nullable(v.pipe(v.string(), v.regex(GENERATION))),
  /** The snapshot that those files came from. */
  snapshot: v.optional(v.string()),
});
export type ComputerRecord = v.InferOutput<typeof computerRecord>;

export function newId(): string {
  return randomBytes(6).toString("hex");
}

export function readComputer(folder: string): ComputerRecord | undefined {
  return readRecord(path.join(folder, RECORD_FILE), COMPUTER_FORMAT, computerRecord);
}

export function writeComputer(folder: string, record: ComputerRecord, options: { durable: boolean }): void {
  writeRecord(path.join(folder, RECORD_FILE), record, options);
}

export function namedFolders(): { name: string; folder: string; isRunning(): Promise<boolean> }[] {
  return foldersIn("computers").map((name) => ({
    name,
    folder: path.join(stateFolder(), "computers", name),
    isRunning: () => isLocked(`computers/${name}`),
  }));
}
