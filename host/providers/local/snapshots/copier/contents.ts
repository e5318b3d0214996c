// Checksums and copies of one file's contents. Blocks of zeros are neither hashed nor written, so holes stay holes.
import { createHash } from "node:crypto";
import { chmodSync, constants, copyFileSync, ftruncateSync, readSync, writeSync } from "node:fs";
import { pathOf, withOpen } from "./files.js";
import { checkHost } from "./job.js";

const BLOCK_BYTES = 4096;
const buffer = Buffer.allocUnsafe(256 * BLOCK_BYTES);
const zeros = Buffer.alloc(buffer.length);
let mayClone = true;

/** Hashes the first `size` bytes: SHA-256 over the size, and each extent of non-zero blocks with its offset. */
export function checksumOf(
  source: number,
  size: number,
  onExtent?: (extent: Buffer, position: number) => void,
): string {
  const hash = createHash("sha256").update(`${size}\n`);
  for (let position = 0; position < size; position += buffer.length) {
    checkHost();
    const chunk = readChunk(source, position, Math.min(buffer.length, size - position));
    for (let start = isZero(chunk) ? chunk.length : 0; start < chunk.length; ) {
      let end = start;
      while (end < chunk.length && !isZero(chunk.subarray(end, end + BLOCK_BYTES))) end += BLOCK_BYTES;
      const extent = chunk.subarray(start, end);
      if (extent.length > 0) {
        hash.update(`${position + start} ${extent.length}\n`).update(extent);
        onExtent?.(extent, position + start);
      }
      start = end + BLOCK_BYTES;
    }
  }
  return hash.digest("hex");
}

/**
 * Makes `target`, in a folder that no guest can reach. Returns the checksum of what it holds, even if the source
 * changes.
 */
export function copyContents(source: number, size: number, target: string | Buffer): string {
  if (mayClone && clone(source, target)) {
    return withOpen(target, "r+", (copy) => {
      ftruncateSync(copy, size);
      return checksumOf(copy, size);
    });
  }
  return withOpen(target, "wx", (copy) => {
    let end = 0;
    const checksum = checksumOf(source, size, (extent, position) => {
      for (let done = 0; done < extent.length; )
        done += writeSync(copy, extent, done, extent.length - done, position + done);
      end = position + extent.length;
    });
    if (end < size) ftruncateSync(copy, size);
    return checksum;
  });
}

function clone(source: number, target: string | Buffer): boolean {
  try {
    copyFileSync(pathOf(source), target, constants.COPYFILE_FICLONE_FORCE | constants.COPYFILE_EXCL);
    chmodSync(target, 0o600);
  } catch {
    // The file system has no reflinks. Any other cause will also stop the plain copy, which reports it.
    mayClone = false;
  }
  return mayClone;
}

/** What lies past the file's end reads as zeros. */
function readChunk(source: number, position: number, length: number): Buffer {
  for (let done = 0; done < length; ) {
    const count = readSync(source, buffer, done, length - done, position + done);
    if (count === 0) buffer.fill(0, done, length);
    done = count === 0 ? length : done + count;
  }
  return buffer.subarray(0, length);
}

function isZero(bytes: Buffer): boolean {
  return bytes.equals(zeros.subarray(0, bytes.length));
}
