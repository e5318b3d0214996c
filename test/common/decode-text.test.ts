// @module-tag quick
import { expect, test } from "vitest";
import { decodeAs, decodeStrictly } from "../../common/decode-text.js";

const TEXT = "name,price\r\ncafé,3 €\r\n";
const strictly = (bytes: Buffer) => decodeStrictly(bytes, "a.csv", "Fix it.");

test.each([
  ["UTF-8", Buffer.from(TEXT)],
  ["UTF-8 with a mark", Buffer.from(`\ufeff${TEXT}`)],
  ["UTF-16LE", Buffer.from(TEXT, "utf16le")],
  ["UTF-16LE with a mark", Buffer.from(`\ufeff${TEXT}`, "utf16le")],
  ["UTF-16BE", Buffer.from(TEXT, "utf16le").swap16()],
  ["UTF-16BE with a mark", Buffer.from(`\ufeff${TEXT}`, "utf16le").swap16()],
])("%s gives the text, with its line endings", (_, bytes) => {
  expect(strictly(bytes)).toBe(TEXT);
});

test.each(["a\0", "a\0bcd\0", "sh\0-c\0ls\0-l\0", "\0\0\0\0"])("%j is UTF-8 with NULs in it", (text) => {
  expect(strictly(Buffer.from(text))).toBe(text);
});

test("another encoding is refused with its line, and decoded once it is named", () => {
  const bytes = Buffer.from("name,price\r\ncaf\xe9,3 \x80\r\n", "latin1");
  expect(() => strictly(bytes)).toThrow(/a\.csv is not valid UTF-8 at line 2.*Windows-1252\. Fix it\./);
  expect(decodeAs(bytes, "windows-1252")).toBe(TEXT);
  expect(() => strictly(Buffer.from("fffe000061000000", "hex"))).toThrow("UTF-32");
});
