import { cached } from "../../common/lru.js";
import { requireLater } from "../program.js";

const ids = new WeakMap<object, string>();

/** Names an object of the host's for as long as it lives. It is random, since several hosts may share a worker. */
export function idOf(object: object): string {
  return cached(ids, object, () => requireLater("node:crypto").randomUUID());
}
