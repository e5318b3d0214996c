// Tells what a server sent in answer to a request for a stream.
import { SandboxError } from "../../common/errors.js";

/** Some servers do not stream, whatever they are asked. A web page is refused, with `advice` on the base URL. */
export function isWholeReply({ headers }: Response, advice = "A base URL usually ends in /v1."): boolean {
  const type = headers.get("content-type") ?? "";
  if (type.includes("html"))
    throw new SandboxError("INVALID_ARGUMENT", `The server answered with a web page. ${advice}`);
  return type.includes("application/json");
}
