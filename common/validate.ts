import * as v from "valibot";
import { SandboxError } from "./errors.js";

/** Returns the parsed `input`, or throws `INVALID_ARGUMENT`. `what` names the input in the message. */
export function validate<Output>(schema: v.GenericSchema<unknown, Output>, input: unknown, what: string): Output {
  const result = v.safeParse(schema, input, { abortEarly: true });
  if (result.success) return result.output;
  throw new SandboxError("INVALID_ARGUMENT", describeIssue(result.issues[0], what));
}

/** Formats an issue as "what, at path: message". */
export function describeIssue(issue: v.BaseIssue<unknown>, what: string, outer: string[] = []): string {
  const path = [...outer, ...(issue.path ?? []).map((step) => String(step.key))];
  // For a union, report the alternative whose type matched, since the caller probably meant that one.
  const meant = issue.issues?.find((inner) => inner.path || inner.kind === "validation");
  if (meant) return describeIssue(meant, what, path);
  return `${what}${path.length > 0 ? `, at ${path.join(".")}` : ""}: ${issue.message}`;
}
