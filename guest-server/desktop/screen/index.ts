import { SandboxError } from "../../../common/errors.js";
import type { ActionParams } from "../../../protocol/desktop/actions.js";
import type { Region } from "../../../protocol/desktop/types.js";
import { Reply } from "../../../protocol/link/peer.js";
import { type ActionHandlers, pause } from "../action.js";
import type { XConnection } from "../x/connection.js";
import { encodeJpeg, encodePng } from "./encode.js";
import { inBands, type Picture, resize } from "./picture.js";

const Z_PIXMAP = 2;
const ALL_PLANES = 0xffffffff;
const MAX_SCALED_PIXELS = 32_000_000;
const JPEG_QUALITY = 80;
const POLL_MS = 40;

interface Grab {
  depth: number;
  visualId: number;
  data: Buffer;
}

export const screenActions: ActionHandlers<"screenshot" | "waitUntilStill"> = {
  async screenshot({ format = "png", quality, region, ...sizing }, { x, leaveQueue }) {
    if (quality !== undefined && format !== "jpeg")
      throw new SandboxError("INVALID_ARGUMENT", 'quality is for JPEG. Add format: "jpeg", or leave it out.');
    const area = await areaOf(region, x);
    const { width, height } = scaledSize(area, sizing);
    const grabbed = await grab(area, x);
    leaveQueue();
    const picture = await resize(await toPicture(grabbed, area, x), width, height);
    const image = await (format === "png" ? encodePng(picture) : encodeJpeg(picture, quality ?? JPEG_QUALITY));
    return new Reply(undefined, [image]);
  },

  async waitUntilStill({ stillMs = 300, timeoutMs = stillMs + 10_000, region }, context) {
    if (timeoutMs < stillMs)
      throw new SandboxError("INVALID_ARGUMENT", `timeoutMs (${timeoutMs}) must be at least stillMs (${stillMs}).`);
    const look = async (): Promise<Buffer> => (await grab(await areaOf(region, context.x), context.x)).data;
    let seen = await look();
    context.leaveQueue();
    let changedAt = performance.now();
    const deadline = changedAt + timeoutMs;
    for (;;) {
      await pause(Math.min(POLL_MS, stillMs), context);
      const lookedAt = performance.now();
      const current = await look();
      if (!current.equals(seen)) [seen, changedAt] = [current, performance.now()];
      if (lookedAt - changedAt >= stillMs) return;
      if (lookedAt >= deadline) {
        throw new SandboxError(
          "TIMEOUT",
          `The screen was still changing after ${timeoutMs} ms. Raise timeoutMs, or give a region that leaves out what moves.`,
        );
      }
    }
  },
};

/** Returns the whole screen. */
export async function capture(x: XConnection): Promise<Picture> {
  const area = await areaOf(undefined, x);
  return toPicture(await grab(area, x), area, x);
}

async function areaOf(region: Region | undefined, connection: XConnection): Promise<Region> {
  const screen = await connection.size();
  const { x, y, width, height } = region ?? { x: 0, y: 0, ...screen };
  if (x >= 0 && y >= 0 && x + width <= screen.width && y + height <= screen.height) return { x, y, width, height };
  throw new SandboxError(
    "INVALID_ARGUMENT",
    `The region of ${width}×${height} at (${x}, ${y}) reaches off the screen, which is ${screen.width}×${screen.height}.`,
  );
}

function scaledSize(area: Region, { scale, width, height }: ActionParams<"screenshot">) {
  if (scale !== undefined && (width ?? height) !== undefined)
    throw new SandboxError("INVALID_ARGUMENT", "Give scale, or width and height, but not both.");
  const factor = scale ?? (width ? width / area.width : height ? height / area.height : 1);
  const scaled = (side: number): number => Math.max(1, Math.round(side * factor));
  const size = { width: width ?? scaled(area.width), height: height ?? scaled(area.height) };
  if (size.width * size.height <= Math.max(MAX_SCALED_PIXELS, area.width * area.height)) return size;
  throw new SandboxError(
    "LIMIT_EXCEEDED",
    `A screenshot can be enlarged to ${MAX_SCALED_PIXELS / 1e6} megapixels, not to ${size.width}×${size.height}. Give a smaller size or a region.`,
  );
}

function grab({ x, y, width, height }: Region, connection: XConnection): Promise<Grab> {
  return connection.request("GetImage", Z_PIXMAP, connection.root, x, y, width, height, ALL_PLANES);
}

async function toPicture({ depth, visualId, data }: Grab, { width, height }: Region, x: XConnection): Promise<Picture> {
  const visual = x.display.screen.map(({ depths }) => depths[depth]?.[visualId]).find(Boolean);
  const bytes = (x.display.format[depth]?.bits_per_pixel ?? 0) / 8;
  if (!visual?.red_mask || bytes < 2) {
    throw new SandboxError(
      "UNAVAILABLE",
      `The display has a depth of ${depth} bits. Screenshots need true colour, of 15 bits or more.`,
    );
  }
  const littleEndian = x.display.image_byte_order === 0;
  if (bytes === 4 && littleEndian && visual.red_mask === 0xff0000) {
    const aligned = data.byteOffset % 4 === 0 ? data : new Uint8Array(data);
    return { width, height, pixels: new Uint32Array(aligned.buffer, aligned.byteOffset, width * height) };
  }
  const pixels = new Uint32Array(width * height);
  const rowBytes = data.length / height;
  const level = (value: number, mask: number): number => Math.round(((value & mask) / mask) * 255);
  await inBands(height, width * 4, (from, to) => {
    for (let index = from * width; index < to * width; index++) {
      const at = Math.floor(index / width) * rowBytes + (index % width) * bytes;
      const value = littleEndian ? data.readUIntLE(at, bytes) : data.readUIntBE(at, bytes);
      pixels[index] =
        (level(value, visual.red_mask) << 16) | (level(value, visual.green_mask) << 8) | level(value, visual.blue_mask);
    }
  });
  return { width, height, pixels };
}
