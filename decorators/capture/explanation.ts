import { BUNDLED_PREFIX } from "../../protocol/bundled-modules.js";
import { defineOwn } from "../../protocol/values/format.js";
import type { Explanation } from "../types.js";
import type { Capture } from "./capture.js";
import { knownValue } from "./known-values.js";
import { Member } from "./partial-copy.js";

/** Runs `pack`, which fills `capture`, and reports what a call would send. */
export function explain(capture: Capture, pack: () => void): Omit<Explanation, "arguments"> {
  const data: Explanation["captured"] = [];
  capture.onData = (name, value) => {
    if (typeof value === "function" || value instanceof Member) return;
    if (Object(value) === value && knownValue(value as object)) return;
    if (!data.some((each) => each.name === name && each.value === value)) data.push({ name, value });
  };
  pack();
  const sites = capture.units.map(({ site }) => site);
  const functions = capture.units.map(({ site, fn }) => ({ name: nameOf(fn), source: site.parsed.text }));
  const bundles = [...new Set(sites.flatMap((site) => site.bundles))];
  return {
    code: [...functions, ...bundles.map(({ label, source }) => ({ name: label, source }))],
    captured: data.map(({ name, value }) => ({ name, value: withoutMembers(value, new Set()) })),
    imports: [...new Set([...capture.imports, ...sites.flatMap((site) => site.imports)])]
      .filter((name) => !name.startsWith(BUNDLED_PREFIX))
      .sort(),
  };
}

export function nameOf(fn: object): string {
  return String(Reflect.get(fn, "name") || "the function");
}

/** Puts the user's own functions back in the partial copies of objects. Nothing else holds a `Member`. */
function withoutMembers(value: unknown, seen: Set<unknown>): unknown {
  if (Object(value) !== value || Object.getPrototypeOf(value) !== Object.prototype || seen.has(value)) return value;
  seen.add(value);
  for (const [key, { value: part }] of Object.entries(Object.getOwnPropertyDescriptors(value))) {
    if (part instanceof Member) defineOwn(value as object, key, part.fn);
    else withoutMembers(part, seen);
  }
  return value;
}
