import { createRequire } from "node:module";
import { loadWebSocket } from "../link/websocket.js";

/** The first call of a JavaScript function needs these packages to find what the function captures. */
const PARSER = ["acorn", "eslint-scope"];

/** Loads modules that the host will soon need, while it waits for a computer to launch. */
export async function loadAhead(): Promise<void> {
  try {
    await loadWebSocket();
    for (const name of PARSER) createRequire(import.meta.url)(name);
  } catch {
    // The code that needs the module reports the failure.
  }
}
