// Turns output into parts that every model API accepts. One that an API refused would spoil all later requests too.
import { stripVTControlCharacters } from "node:util";
import { MIB } from "../../protocol/limits.js";
import type { Outcome, Part } from "../models/model.js";

export const MAX_TEXT_LENGTH = 20_000;
/** 5 MiB in base64, which is Anthropic's limit. */
export const MAX_IMAGE_BYTES = 3.75 * MIB;
const MAX_IMAGE_SIDE = 2000;
const PNG_START = "89504e470d0a1a0a";
const PNG_END = "49454e44ae426082";

/** The round trip replaces half of a surrogate pair, which model APIs refuse. */
export function text(text: string): Part & { type: "text" } {
  return { type: "text", text: Buffer.from(text).toString() };
}

export function image(png: Buffer): Part {
  return { type: "image", data: png.toString("base64"), width: png.readUInt32BE(16), height: png.readUInt32BE(20) };
}

export function failure(message: string): Outcome {
  return { parts: [output(message)], isError: true };
}

export function textOf(parts: readonly Part[]): string {
  return parts.flatMap((part) => (part.type === "text" ? [part.text] : [])).join("\n");
}

/** A program's text, without its colours and within the limit. */
export function output(written: string): Part {
  const plain = cutMiddle(stripVTControlCharacters(written), MAX_TEXT_LENGTH);
  return text(plain.trim() ? plain : "(no output)");
}

export function isPng(bytes: Buffer): boolean {
  return bytes.toString("hex", 0, 8) === PNG_START;
}

/** A program's PNG, or the reason why it cannot be shown. */
export function picture(png: Buffer): Part {
  if (png.length > MAX_IMAGE_BYTES) return text("[An image is over 3.75 MiB, so it is not shown. Make it smaller.]");
  if (png.length < 45 || png.toString("hex", png.length - 8) !== PNG_END) return text("[An image is not a whole PNG.]");
  const [width, height] = [png.readUInt32BE(16), png.readUInt32BE(20)];
  if (Math.max(width, height) <= MAX_IMAGE_SIDE) return image(png);
  return text(`[An image of ${width}×${height} is not shown. Keep each side within ${MAX_IMAGE_SIDE} pixels.]`);
}

/** The result is within `length`, so cutting it again changes nothing. */
export function cutMiddle(whole: string, length: number): string {
  if (whole.length <= length) return whole;
  const half = length / 2 - 30;
  const cut = `${whole.slice(0, half)}\n[${whole.length - 2 * half} characters cut]\n${whole.slice(-half)}`;
  return Buffer.from(cut).toString();
}
