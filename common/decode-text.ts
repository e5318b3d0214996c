/** The text of a file as an editor may have saved it: UTF-8 or UTF-16, with a byte-order mark or none, CRLF or LF. */
export function decodeText(bytes: Buffer): string {
  return new TextDecoder(utf16Kind(bytes) ?? "utf-8").decode(bytes).replace(/\r\n?/g, "\n");
}

/** Source code starts with ASCII, so without a mark a zero in the first two bytes gives UTF-16 away. */
export function utf16Kind([first, second]: Buffer): "utf-16le" | "utf-16be" | undefined {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  return (first === 0xfe && second === 0xff) || (first === 0 && second) ? "utf-16be" : undefined;
}
