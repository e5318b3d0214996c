// Points the guest's frames at the user's own files. This is done on the host, so that the guest never learns their paths.
import { readFileSync } from "node:fs";
import { SourceMap, type SourceMapping } from "node:module";
import path from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { UNIT_FILE_PREFIX } from "../../protocol/code.js";
import { inspector } from "./inspector.js";
import { fileOf, Script } from "./script.js";
import type { Site } from "./site.js";

type Units = { site: Site; fn: object }[];

const FRAME = new RegExp(
  `(?<=[( ])(?:${UNIT_FILE_PREFIX}(\\d+)|[^( ]*/([0-9a-f]{24}\\.[cm]js)):(\\d+):(\\d+)(?=\\)?$)`,
);
const MAX_FRAMES = 200;
const MAX_FRAME_LENGTH = 2000;

const sourceMaps = new WeakMap<Script, { map: SourceMap; base: string } | null>();

export function mapStack(stack: string, units: Units): string {
  const lines = stack.split("\n").filter((line) => !/^ {4}at .*\/worker\.cjs:\d/.test(line.slice(0, MAX_FRAME_LENGTH)));
  while (/^ {4}at .*node:internal\/process/.test(lines.at(-1)?.slice(0, MAX_FRAME_LENGTH) ?? "")) lines.pop();
  let left = MAX_FRAMES;
  const locate = (frame: string, unit?: string, bundle?: string, ...position: string[]): string => {
    const [line, column] = position.map((number) => Number(number) - 1) as [number, number];
    return (bundle ? inBundle(units, bundle, line, column) : inUnit(units[Number(unit)], line, column)) ?? frame;
  };
  const isFrame = (line: string): boolean => line.startsWith("    at ") && line.length < MAX_FRAME_LENGTH && left-- > 0;
  return lines.map((line) => (isFrame(line) ? line.replace(FRAME, locate) : line)).join("\n");
}

function inUnit(unit: Units[number] | undefined, line: number, column: number): string | undefined {
  const location = unit && inspector()?.internalsOf(unit.fn).location;
  const script = location && Script.byId(location.scriptId);
  if (!unit || !location || !script?.info.url) return undefined;
  const start = script.positionOf(script.startOf(unit.site.parsed.text, location));
  return originalLocation(script, start.line + line, line === 0 ? start.column + column : column);
}

/** The file, line and column that the user wrote this offset of a script at. */
export function locationIn(script: Script, offset: number): string {
  const { line, column } = script.positionOf(offset);
  return originalLocation(script, line, column);
}

function originalLocation(script: Script, ...at: [line: number, column: number]): string {
  const mapping = sourceMapOf(script);
  return (
    (mapping && throughMap(mapping.map, mapping.base, ...at)) ?? format(fileOf(script.info) ?? script.info.url, ...at)
  );
}

function inBundle(units: Units, name: string, line: number, column: number): string | undefined {
  const bundle = units.flatMap(({ site }) => site.bundles).find((each) => each.name === name);
  const base = bundle && pathToFileURL(path.join(bundle.folder, name)).href;
  return bundle && base && throughMap(new SourceMap(JSON.parse(bundle.sourceMap)), base, line, column);
}

function throughMap(map: SourceMap, base: string, line: number, column: number): string | undefined {
  const {
    originalSource,
    originalLine = 0,
    originalColumn = 0,
  } = map.findEntry(line, column) as Partial<SourceMapping>;
  if (originalSource === undefined) return undefined;
  const url = new URL(path.posix.join(map.payload.sourceRoot ?? "", originalSource).replace(/^file:\/+/, "/"), base);
  return format(url.protocol === "file:" ? fileURLToPath(url) : url.href, originalLine, originalColumn);
}

function sourceMapOf(script: Script): { map: SourceMap; base: string } | null {
  let mapping = sourceMaps.get(script);
  if (mapping !== undefined) return mapping;
  try {
    const scriptUrl = pathToFileURL(fileOf(script.info) ?? "").href;
    const url = new URL(script.info.sourceMapURL || "missing:", scriptUrl);
    const inline = url.protocol === "data:";
    const json = inline ? Buffer.from(url.href.slice(url.href.indexOf(",") + 1), "base64") : readFileSync(url);
    mapping = { map: new SourceMap(JSON.parse(json.toString())), base: inline ? scriptUrl : url.href };
  } catch {
    // No map, or a broken one: the script's own position is the best that there is.
    mapping = null;
  }
  sourceMaps.set(script, mapping);
  return mapping;
}

function format(file: string, line: number, column: number): string {
  return `${file}:${line + 1}:${column + 1}`;
}
