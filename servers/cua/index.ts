// Serves a computer to programs written for Cua's clients. The server itself is loaded on first use.
import type { Computer } from "../../host/computer/computer.js";

export interface CuaOptions {
  /** The port to listen on, on the host's loopback. By default a free one. */
  port?: number;
  /** What clients must present. By default a random one. */
  token?: string;
}

export interface CuaServer extends AsyncDisposable {
  /** `http://127.0.0.1:<port>`, without the token and with no slash at the end. */
  readonly url: string;
  readonly port: number;
  readonly token: string;
  /** Stops listening, ends the clients' commands and releases what they hold. The computer keeps running. */
  close(): Promise<void>;
}

/** Speaks the protocol of Cua's computer-server for `computer`. It keeps the process alive until it is closed. */
export async function serveCua(computer: Computer, options: CuaOptions = {}): Promise<CuaServer> {
  return (await import("./server.js")).serve(computer, options);
}
