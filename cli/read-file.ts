import { readFileSync } from "node:fs";
import { errnoOf, messageOf, SandboxError } from "../common/errors.js";

export function readUsersFile(file: string): Buffer {
  try {
    return readFileSync(file);
  } catch (error) {
    if (errnoOf(error) === "ENOENT") throw new SandboxError("NOT_FOUND", `There is no file ${file}.`);
    throw new SandboxError("INVALID_ARGUMENT", `Cannot read ${file}: ${messageOf(error)}.`);
  }
}
