import * as v from "valibot";
import { SandboxError } from "./errors.js";

/** Checks `input` against a schema, or throws `INVALID_ARGUMENT` with the place in `what` that is wrong. */
export function validate<Output>(schema: v.GenericSchema<unknown, Output>, input: unknown, what: string): Output {
  const result = v.safeParse(schema, input, { abortEarly: true });
  if (result.success) return result.output;
  throw new SandboxError("INVALID_ARGUMENT", describeIssue(result.issues[0], what));
}

/** Says what is wrong, and where in `what`. */
export function describeIssue(issue: v.BaseIssue<unknown>, what: string, outer: string[] = []): string {
  const path = [...outer, ...(issue.path ?? []).map((step) => String(step.key))];
  // Of a union's options, the one that got past the outermost check is the one that the caller meant.
  const meant = issue.issues?.find((inner) => inner.path || inner.kind === "validation");
  if (meant) return describeIssue(meant, what, path);
  return `${what}${path.length > 0 ? `, at ${path.join(".")}` : ""}: ${issue.message}`;
}
