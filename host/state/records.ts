import { closeSync, fsyncSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import * as v from "valibot";
import { errnoOf, messageOf, SandboxError } from "../../common/errors.js";

/** A record that a later release wrote. Unlike a damaged one, it must not be deleted. */
export class LaterFormatError extends SandboxError {}

/** Replaces a JSON file atomically. */
export function writeRecord(file: string, record: { format: number }, { durable = true } = {}): void {
  const temporary = `${file}.${process.pid}.new`;
  try {
    const descriptor = openSync(temporary, "w", 0o600);
    try {
      writeFileSync(descriptor, `${JSON.stringify(record, null, 2)}\n`);
      if (durable) fsyncSync(descriptor);
    } finally {
      closeSync(descriptor);
    }
    renameSync(temporary, file);
  } catch (error) {
    rmSync(temporary, { force: true });
    throw error;
  }
  if (durable) flushFolder(dirname(file));
}

/** Makes a rename survive a power cut. The rename is already done, so a failure here is ignored. */
function flushFolder(folder: string): void {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(folder, "r");
    fsyncSync(descriptor);
  } catch {
    // Windows, for one, cannot.
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** Returns undefined if there is no such file. A damaged one, or one of a later format, is an error that names it. */
export function readRecord<Output>(
  file: string,
  format: number,
  schema: v.GenericSchema<unknown, Output>,
): Output | undefined {
  try {
    const record = JSON.parse(readFileSync(file, "utf8"));
    if (record?.format > format) {
      throw new LaterFormatError(
        "UNAVAILABLE",
        `${file} was written by a later sandcall (format ${record.format}). Upgrade sandcall.`,
      );
    }
    return v.parse(schema, record);
  } catch (error) {
    if (errnoOf(error) === "ENOENT" || errnoOf(error) === "ENOTDIR") return undefined;
    if (error instanceof SandboxError) throw error;
    throw new SandboxError(
      "UNAVAILABLE",
      `${file} is damaged: ${messageOf(error)}. Fix it, or remove what it describes.`,
    );
  }
}
