import { readFile } from "node:fs/promises";
import os, { hostname } from "node:os";
import _, { chunk } from "lodash";
import { sandboxed } from "sandcall";
import { raise, scale, settings } from "../../../lib/rates.js";
export const dynamic = "force-dynamic";
const run = sandboxed();
const cases = {
  plain: run((n) => n * 2),
  inside: run(async () => (await import("node:os")).hostname()),
  top: run(async () => [os.hostname(), hostname(), typeof readFile]),
  lodash: run(() => [_.sum([1, 2]), chunk([1, 2, 3], 2)]),
  lodashInside: run(async () => (await import("lodash")).default.sum([1, 2])),
  dayjsInside: run(async () => (await import("dayjs")).default("2026-01-02").format("DD")),
  required: run(() => require("ms")("1s")),
  own: run((n) => [scale(n), settings.region]),
  lazy: run(async () => {
    const { place, minute } = await import("../../../lib/lazy.js");
    return [place, minute()];
  }),
  external: run(async () => typeof (await import("sandcall/guest")).desktop),
};
export async function GET() {
  const out = {};
  raise();
  for (const [name, fn] of Object.entries(cases)) out[name] = await fn(2).catch((error) => error.message);
  return Response.json(out);
}
