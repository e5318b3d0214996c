// Serves a computer to programs written for Cua's clients. The server itself is loaded on first use.
import type { Computer } from "../../host/index.js";
import type { CuaOptions, CuaServer } from "./types.js";

export type { CuaOptions, CuaServer };

/** Speaks the protocol of Cua's computer-server for `computer`. It keeps the process alive until it is closed. */
export async function serveCua(computer: Computer, options: CuaOptions = {}): Promise<CuaServer> {
  return (await import("./server.js")).serve(computer, options);
}
