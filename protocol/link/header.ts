import * as v from "valibot";
import { describeIssue } from "../../common/validate.js";
import { malformed } from "./frames.js";

/** Parses and validates JSON from the other end of a link. Invalid JSON is a protocol error, and closes the link. */
export function parseHeader<Output>(schema: v.GenericSchema<unknown, Output>, json: string, what: string): Output {
  let parsed: unknown;
  try {
    parsed = json === "" ? undefined : JSON.parse(json);
  } catch {
    throw malformed(`its ${what} is not JSON`);
  }
  const result = v.safeParse(schema, parsed, { abortEarly: true });
  if (result.success) return result.output;
  throw malformed(describeIssue(result.issues[0], `its ${what}`).slice(0, 300));
}
