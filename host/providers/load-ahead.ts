import { createRequire } from "node:module";
import { loadWebSocket } from "../link/websocket.js";

/** What the first call of a Node function needs, to find what that function captures. */
const PARSER = ["acorn", "eslint-scope"];

/** Loads what the host is about to need, while it has only a launch to wait for. */
export async function loadAhead(): Promise<void> {
  try {
    await loadWebSocket();
    for (const name of PARSER) createRequire(import.meta.url)(name);
  } catch {
    // The real use reports it.
  }
}
