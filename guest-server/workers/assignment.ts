import { readSync } from "node:fs";

/** A Node worker's environment. It is sent before the first frame, not in argv, so that a worker can start early. */
export interface Assignment {
  env: string;
  npmFolder: string;
  variables: Record<string, string>;
}

const LENGTH_BYTES = 4;

export function encodeAssignment(assignment: Assignment): Buffer {
  const bytes = Buffer.concat([Buffer.alloc(LENGTH_BYTES), Buffer.from(JSON.stringify(assignment))]);
  bytes.writeUInt32LE(bytes.length - LENGTH_BYTES);
  return bytes;
}

/** Blocks until the assignment arrives, and reads no further. Returns undefined if the server has exited. */
export function readAssignment(descriptor: number): Assignment | undefined {
  const length = readExactly(descriptor, LENGTH_BYTES);
  const text = length && readExactly(descriptor, length.readUInt32LE());
  return text && JSON.parse(text.toString());
}

function readExactly(descriptor: number, length: number): Buffer | undefined {
  const bytes = Buffer.alloc(length);
  for (let filled = 0; filled < length; ) {
    const read = readSync(descriptor, bytes, filled, length - filled, null);
    if (read === 0) return undefined;
    filled += read;
  }
  return bytes;
}
