import { loadWebSocket } from "../link/websocket.js";

/** Loads modules that the host will soon need, while it waits for a computer to launch. */
export async function loadAhead(): Promise<void> {
  try {
    await loadWebSocket();
    // The first call of a JavaScript function needs these packages to find what the function captures.
    require("acorn");
    require("eslint-scope");
  } catch {
    // The code that needs the module reports the failure.
  }
}
