// The schemas and limits of elements, and their one-line form. docs/elements.md describes them.
import * as v from "valibot";
import { optionsOf } from "../../common/schemas.js";
import type { DesktopElement } from "./types.js";

export const MAX_ELEMENTS = 2000;
export const MAX_LABEL_LENGTH = 200;
export const MAX_VALUE_LENGTH = 1000;
export const MAX_TEXT_LENGTH = 200_000;
export const MAX_WARNINGS = 20;

const STATES = [
  "focused",
  "checked",
  "mixed",
  "pressed",
  "selected",
  "expanded",
  "collapsed",
  "disabled",
  "readonly",
  "required",
  "invalid",
  "password",
] as const;

const upTo = (length: number) => v.pipe(v.string(), v.maxLength(length));
const whole = v.pipe(v.number(), v.safeInteger());
const role = v.pipe(v.string(), v.regex(/^[a-z]{1,32}$/, 'expected a role in lower case, such as "button"'));
const identity = { role, label: upTo(MAX_LABEL_LENGTH), window: whole, ref: upTo(1000) };

export const element = v.object({
  id: whole,
  role,
  label: identity.label,
  value: v.optional(upTo(MAX_VALUE_LENGTH)),
  states: v.pipe(v.array(v.picklist(STATES)), v.maxLength(STATES.length)),
  box: v.object({ x: whole, y: whole, width: whole, height: whole }),
  click: v.object({ x: whole, y: whole }),
  window: whole,
  source: v.picklist(["accessibility", "ocr"]),
  ref: identity.ref,
});

/** Only these fields are sent, and so only these are recorded in a trace. */
export const elementToClick = v.object(
  identity,
  "expected an element from desktop.elements or desktop.find, or x and y",
);

export const elementQuery = v.pipe(
  optionsOf({
    role,
    label: v.union(
      [upTo(1000), v.strictObject({ pattern: upTo(1000), flags: upTo(8) })],
      "expected a string or a RegExp, of up to 1,000 characters",
    ),
    window: whole,
  }),
  v.check((query) => query.role !== undefined || query.label !== undefined, "give a role, a label or both"),
);

export const ocrMode = v.union([v.boolean(), v.literal("auto")], 'expected true, false or "auto"');
export const warnings = v.pipe(v.array(upTo(1000)), v.maxLength(MAX_WARNINGS));
export const screenText = upTo(MAX_TEXT_LENGTH);

/** Returns a line such as `[12] textbox "Name" value="Ada" (focused)`. Quoting keeps a label from posing as more lines. */
export function describeElement({ id, role, label, value, states }: DesktopElement): string {
  const contents = value ? ` value=${quoted(value)}` : "";
  return `[${id}] ${role} ${quoted(label)}${contents}${states.length > 0 ? ` (${states.join(", ")})` : ""}`;
}

/** JSON leaves some characters as they are that a terminal obeys, or that break or reorder a line. */
export function quoted(text: string): string {
  return JSON.stringify(text).replace(
    /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
