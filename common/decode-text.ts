/** Decodes UTF-8 or UTF-16, with or without a byte-order mark, and converts line endings to LF. */
export function decodeText(bytes: Buffer): string {
  return new TextDecoder(utf16Kind(bytes) ?? "utf-8").decode(bytes).replace(/\r\n?/g, "\n");
}

/** Detects UTF-16 by its byte-order mark, or by a zero in the first two bytes, since source code starts with ASCII. */
export function utf16Kind([first, second]: Buffer): "utf-16le" | "utf-16be" | undefined {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  return (first === 0xfe && second === 0xff) || (first === 0 && second) ? "utf-16be" : undefined;
}
