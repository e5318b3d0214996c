import { isUtf8 } from "node:buffer";
import { SandboxError } from "./errors.js";

const SAMPLE_BYTES = 512;

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark, and converts line endings to LF. */
export function decodeText(bytes: Buffer): string {
  return decodeAs(bytes, encodingOf(bytes)).replace(/\r\n?/g, "\n");
}

/** Decodes UTF-8 or UTF-16, and throws for any other encoding, which could only be guessed. */
export function decodeStrictly(bytes: Buffer, file: string, remedy: string): string {
  const problem = encodingProblem(bytes);
  if (problem) throw new SandboxError("INVALID_ARGUMENT", `${file} ${problem}. ${remedy}`);
  return decodeAs(bytes, encodingOf(bytes));
}

/** Says why the bytes are neither UTF-8 nor UTF-16, as the rest of a sentence that starts with the file's name. */
export function encodingProblem(bytes: Buffer): string | undefined {
  if (["fffe0000", "0000feff"].includes(bytes.toString("hex", 0, 4))) return "is saved as UTF-32";
  if (utf16Kind(bytes) || isUtf8(bytes)) return undefined;
  let line = 1;
  for (let start = 0, end = bytes.indexOf(10); end >= 0 && isUtf8(bytes.subarray(start, end)); line++) {
    start = end + 1;
    end = bytes.indexOf(10, start);
  }
  return `is not valid UTF-8 at line ${line}; it may be in a legacy encoding such as Windows-1252`;
}

/** Removes a byte-order mark, and replaces invalid bytes with U+FFFD. */
export function decodeAs(bytes: Buffer, encoding: string): string {
  const decoder = new TextDecoder(encoding);
  if (decoder.encoding === "utf-8") return decoder.decode(bytes);
  // Without `stream`, several releases of Node decode Windows-1252 as Latin-1, and lose its "€" and quotation marks.
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

export function isEncoding(label: string): boolean {
  try {
    return Boolean(new TextDecoder(label));
  } catch {
    return false;
  }
}

export function encodingOf(bytes: Buffer): string {
  return utf16Kind(bytes) ?? "utf-8";
}

/**
 * Detects UTF-16 by its byte-order mark. Without one, it looks for the zeros that ASCII characters have on one side.
 * A third of the characters must have one, so that UTF-8 with NUL as a separator is not mistaken for it.
 */
export function utf16Kind(bytes: Buffer): "utf-16le" | "utf-16be" | undefined {
  const mark = bytes.toString("hex", 0, 2);
  if (mark === "fffe" || mark === "feff") return mark === "fffe" ? "utf-16le" : "utf-16be";
  if (bytes.length < 4 || bytes.length % 2 === 1) return undefined;
  const length = Math.min(bytes.length, SAMPLE_BYTES);
  let [little, big] = [0, 0];
  for (let index = 0; index < length; index += 2) {
    if (bytes[index] && !bytes[index + 1]) little++;
    if (!bytes[index] && bytes[index + 1]) big++;
  }
  const characters = length / 2;
  if (Math.abs(little - big) < Math.max(Math.min(4, characters), characters / 3)) return undefined;
  return little > big ? "utf-16le" : "utf-16be";
}
