// Moves volumes to and from archives. The engine does the reading and the writing, through a container that never runs
// and has nothing else mounted. The host never unpacks one.
import { createHash, randomBytes } from "node:crypto";
import { createReadStream, createWriteStream } from "node:fs";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import type Docker from "dockerode";
import { errnoOf, messageOf, SandboxError } from "../../../../common/errors.js";
import type { SnapshotContents } from "../../provider.js";
import { NO_COPY } from "../settings.js";
import type { Archive } from "./records.js";

/** The folder that holds all of an archive's entries. It has the owner and mode of the volume's root. */
export const TOP = "data";
const TAR_END = Buffer.alloc(1024);

/** A path at which the guest cannot have left a symlink. */
export function mountPoint(): string {
  return `/sandcall-${randomBytes(8).toString("hex")}`;
}

export function volumeMount(Source: string, Target: string, ReadOnly = false): Docker.MountSettings {
  return { Type: "volume", Source, Target, ReadOnly, VolumeOptions: NO_COPY };
}

export type Saved = Pick<Archive, "bytes" | "sha256">;

export async function saveArchive(helper: Docker.Container, folder: string, file: string): Promise<Saved> {
  return writeArchive(await helper.getArchive({ path: folder }), file);
}

export async function writeArchive(source: NodeJS.ReadableStream, file: string): Promise<Saved> {
  const hash = createHash("sha256");
  let bytes = 0;
  let end: Buffer = Buffer.alloc(0);
  await pipeline(
    source,
    async function* (chunks) {
      for await (const chunk of chunks as AsyncIterable<Buffer>) {
        hash.update(chunk);
        bytes += chunk.length;
        end = Buffer.concat([end, chunk.subarray(-TAR_END.length)]).subarray(-TAR_END.length);
        yield chunk;
      }
    },
    createWriteStream(file, { mode: 0o600, flush: true }),
  ).catch((error: unknown) => {
    throw new SandboxError("UNAVAILABLE", `Could not write ${file}: ${messageOf(error)}`, { cause: error });
  });
  // The engine has sent its status by the time that it fails.
  if (!end.equals(TAR_END))
    throw new SandboxError("UNAVAILABLE", "The engine broke off a volume's archive. Try again.");
  return { bytes, sha256: hash.digest("hex") };
}

export async function checkArchive({ id, folder }: SnapshotContents, archive: Archive): Promise<void> {
  const file = path.join(folder, archive.file);
  const hash = createHash("sha256");
  let fault = "does not match its checksum";
  try {
    for await (const chunk of createReadStream(file)) hash.update(chunk);
    if (hash.digest("hex") === archive.sha256) return;
  } catch (error) {
    fault = errnoOf(error) === "ENOENT" ? "is missing" : `cannot be read (${messageOf(error)})`;
  }
  throw new SandboxError(
    "UNAVAILABLE",
    `The snapshot "${id}" is damaged: ${file}, the archive of ${archive.target}, ${fault}. Nothing was changed. Use another snapshot.`,
  );
}

export async function loadArchive(helper: Docker.Container, folder: string, file: string): Promise<void> {
  const archive = createReadStream(file);
  await helper.putArchive(archive, { path: folder }).finally(() => archive.destroy());
}
