// The version, the shell and files.
import { isUtf8 } from "node:buffer";
import * as v from "valibot";
import { errnoOf, SandboxError } from "../../common/errors.js";
import type { FileInfo } from "../../host/index.js";
import { PACKAGE_VERSION } from "../../protocol/version.js";
import { type Command, command, MAX_MESSAGE_BYTES, number, text } from "./command.js";

const CUA_PROTOCOL = 1;
const path = text;
/** Node's decoder skips characters that are not base64, which would write a damaged file. */
const base64 = v.pipe(
  text,
  v.check((data) => !/[^\w\s+/=-]/.test(data), "expected base64"),
);

function exists(type: FileInfo["type"]): Command {
  return command({ path }, async ({ path }, { computer }) => {
    try {
      return { exists: (await computer.files.stat(path)).type === type };
    } catch (error) {
      if (errnoOf(error) === "NOT_FOUND") return { exists: false };
      throw error;
    }
  });
}

function remove(folder: boolean): Command {
  return command({ path }, async ({ path }, { computer }) => {
    if (((await computer.files.stat(path)).type === "directory") !== folder) {
      const advice = folder ? "is not a directory. Use delete_file." : "is a directory. Use delete_dir.";
      throw new SandboxError("INVALID_ARGUMENT", `${path} ${advice}`);
    }
    await computer.files.remove(path, { recursive: false });
  });
}

export const systemCommands: Record<string, Command> = {
  version: command({}, async () => ({ protocol: CUA_PROTOCOL, package: PACKAGE_VERSION })),
  run_command: command(
    { command: text, timeout: v.nullish(v.pipe(number, v.gtValue(0, "expected more than 0 seconds"))) },
    async ({ command, timeout }, { computer, signal }) => {
      const timeoutMs = timeout ? timeout * 1000 : undefined;
      try {
        const { stdout, stderr, exitCode } = await computer.exec(command, { timeoutMs, signal });
        return { stdout, stderr, return_code: exitCode };
      } catch (error) {
        if (errnoOf(error) !== "TIMEOUT") throw error;
        return { success: false, stdout: "", stderr: `Command timed out after ${timeout} s`, return_code: -1 };
      }
    },
  ),

  file_exists: exists("file"),
  directory_exists: exists("directory"),
  list_dir: command({ path }, async ({ path }, { computer }) => ({
    files: (await computer.files.list(path)).map(({ name }) => name),
  })),
  get_file_size: command({ path }, async ({ path }, { computer }) => ({
    size: (await computer.files.stat(path)).sizeBytes,
  })),
  // Reading MAX_MESSAGE_BYTES makes the reply exceed that limit, so a larger file is refused rather than truncated.
  read_text: command({ path }, async ({ path }, { computer, signal }) => {
    const bytes = await computer.files.read(path, { lengthBytes: MAX_MESSAGE_BYTES, signal });
    if (bytes.length < MAX_MESSAGE_BYTES && !isUtf8(bytes)) {
      throw new SandboxError("INVALID_ARGUMENT", `${path} is not UTF-8 text. Use read_bytes.`);
    }
    return { content: bytes.toString() };
  }),
  read_bytes: command(
    { path, offset: v.nullish(number, 0), length: v.nullish(number) },
    async ({ path, offset, length }, { computer, signal }) => {
      const lengthBytes = Math.min(length ?? MAX_MESSAGE_BYTES, MAX_MESSAGE_BYTES);
      const bytes = await computer.files.read(path, { offsetBytes: offset, lengthBytes, signal });
      return { content_b64: bytes.toString("base64") };
    },
  ),
  write_text: command({ path, content: text }, ({ path, content }, { computer }) =>
    computer.files.write(path, content),
  ),
  write_bytes: command(
    { path, content_b64: base64, append: v.nullish(v.boolean(), false) },
    ({ path, content_b64, append }, { computer }) =>
      computer.files.write(path, Buffer.from(content_b64, "base64"), { append }),
  ),
  delete_file: remove(false),
  create_dir: command({ path }, ({ path }, { computer }) => computer.files.mkdir(path)),
  delete_dir: remove(true),
};
