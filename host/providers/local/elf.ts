// Reads what a 64-bit ELF file asks of the dynamic loader. Running `ldd` instead would cost a process for each file.
import { closeSync, openSync, readSync } from "node:fs";

const ELF_64_LITTLE_ENDIAN = "\x7fELF\x02\x01";
const [PT_LOAD, PT_DYNAMIC, PT_INTERP] = [1, 2, 3];
const [DT_NEEDED, DT_STRTAB, DT_RPATH, DT_RUNPATH] = [1, 5, 15, 29];
const [HEADER_BYTES, SEGMENT_BYTES, ENTRY_BYTES] = [64, 56, 16];
const MAX_STRING_BYTES = 8192;

export interface Linking {
  loader: string | undefined;
  needed: string[];
  /** The folders of `RPATH` and `RUNPATH`, which may hold `$ORIGIN`. */
  searchPath: string[];
}

/** Returns undefined for a file that cannot be read as a dynamically linked one. */
export function readLinking(file: string): Linking | undefined {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(file, "r");
    return parse(descriptor);
  } catch {
    return undefined;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

function parse(descriptor: number): Linking | undefined {
  const read = (position: number, length: number): Buffer => {
    const bytes = Buffer.allocUnsafe(length);
    return bytes.subarray(0, readSync(descriptor, bytes, 0, length, position));
  };
  const stringAt = (position: number): string => {
    const bytes = read(position, MAX_STRING_BYTES);
    return bytes.toString("utf8", 0, bytes.indexOf(0));
  };
  const header = read(0, HEADER_BYTES);
  if (!header.toString("latin1").startsWith(ELF_64_LITTLE_ENDIAN)) return undefined;
  const segments = rows(read(word(header, 32), header.readUInt16LE(56) * SEGMENT_BYTES), SEGMENT_BYTES).map((row) => ({
    type: row.readUInt32LE(0),
    offset: word(row, 8),
    address: word(row, 16),
    size: word(row, 32),
  }));
  const dynamic = segments.find(({ type }) => type === PT_DYNAMIC);
  if (!dynamic) return undefined;
  const entries = rows(read(dynamic.offset, dynamic.size), ENTRY_BYTES);
  const values = (tag: number) => entries.filter((row) => word(row, 0) === tag).map((row) => word(row, 8));

  // The table of strings is given by its address in memory.
  const [table = -1] = values(DT_STRTAB);
  const holder = segments.find(
    ({ type, address, size }) => type === PT_LOAD && table >= address && table < address + size,
  );
  if (!holder) return undefined;
  const strings = (tag: number) => values(tag).map((at) => stringAt(table - holder.address + holder.offset + at));
  const loader = segments.find(({ type }) => type === PT_INTERP);
  return {
    loader: loader && stringAt(loader.offset),
    needed: strings(DT_NEEDED),
    searchPath: [DT_RPATH, DT_RUNPATH].flatMap(strings).flatMap((list) => list.split(":")),
  };
}

function word(bytes: Buffer, at: number): number {
  return Number(bytes.readBigUInt64LE(at));
}

function rows(table: Buffer, size: number): Buffer[] {
  return Array.from({ length: Math.floor(table.length / size) }, (_, row) =>
    table.subarray(row * size, (row + 1) * size),
  );
}
