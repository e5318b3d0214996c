import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import path from "node:path";
import { isZoneName } from "../../protocol/region.js";

const SYSTEM_ZONES = "/usr/share/zoneinfo";
const WEEK_SECONDS = 7 * 24 * 3600;

/** Writes the zone's file if the image has none, and returns the variables that lead to it. */
export async function provideZone(
  setting: string,
  hostFile: string | undefined,
  getFolder: () => string,
): Promise<Record<string, string>> {
  const zone = setting.replace(/^:/, "");
  // The C library understands "UTC" without a file.
  if (!isZoneName(zone) || zone === "UTC" || existsSync(path.join(SYSTEM_ZONES, zone))) return {};
  const bytes = hostFile ? Buffer.from(hostFile, "base64") : zoneFileFromIntl(zone);
  if (!bytes) return {};
  const root = path.join(getFolder(), "zoneinfo");
  let parent = "";
  for (const part of zone.split("/")) {
    mkdirSync(path.join(root, parent));
    // TZDIR replaces the image's folder, whose other zones must stay in reach.
    const system = path.join(SYSTEM_ZONES, parent);
    for (const other of existsSync(system) ? readdirSync(system) : []) {
      if (other !== part) symlinkSync(path.join(system, other), path.join(root, parent, other));
    }
    parent = path.join(parent, part);
  }
  writeFileSync(path.join(root, zone), bytes);
  return { TZDIR: root, PYTHONTZPATH: root };
}

/**
 * For a host that has no zone files either, such as a slim container: a version 1 TZif file (RFC 8536), which reaches
 * from 1970 to 2037. Its abbreviations are offsets, such as "+0100".
 */
function zoneFileFromIntl(timeZone: string): Buffer | undefined {
  let format: Intl.DateTimeFormat;
  try {
    format = new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset", second: "numeric" });
  } catch {
    return undefined; // It is a rule such as "JST-9", which needs no file.
  }
  const offsetAt = (time: number): string => /GMT(\S+)/.exec(format.format(time * 1000))?.[1] ?? "+00:00";
  const changes = [{ time: -(2 ** 31), offset: offsetAt(0) }];
  for (let time = WEEK_SECONDS; time < 2 ** 31; time += WEEK_SECONDS) {
    const offset = offsetAt(time);
    if (offset === changes.at(-1)?.offset) continue;
    let [before, after] = [time - WEEK_SECONDS, time];
    while (after - before > 1) {
      const middle = Math.floor((before + after) / 2);
      if (offsetAt(middle) === offset) after = middle;
      else before = middle;
    }
    changes.push({ time: after, offset });
  }
  const offsets = [...new Set(changes.map(({ offset }) => offset))];
  const names = offsets.map((offset) => `${offset.replaceAll(":", "").slice(0, 5)}\0`);
  return Buffer.concat([
    Buffer.from("TZif".padEnd(20, "\0")),
    ...[0, 0, 0, changes.length, offsets.length, names.join("").length].map(int32),
    ...changes.map(({ time }) => int32(time)),
    Buffer.from(changes.map(({ offset }) => offsets.indexOf(offset))),
    ...offsets.flatMap((offset, index) => [int32(secondsOf(offset)), Buffer.from([0, index * 6])]),
    Buffer.from(names.join("")),
  ]);
}

function secondsOf(offset: string): number {
  const [hours = 0, minutes = 0, seconds = 0] = offset.slice(1).split(":").map(Number);
  return (offset.startsWith("+") ? 1 : -1) * (hours * 3600 + minutes * 60 + seconds);
}

function int32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32BE(value);
  return bytes;
}
