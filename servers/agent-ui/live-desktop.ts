// Relays the desktop's live view, so that the page needs one origin, one port and one token.
import { once } from "node:events";
import { get, type IncomingMessage } from "node:http";
import { connect } from "node:net";
import type { Duplex } from "node:stream";
import { buffer } from "node:stream/consumers";
import { messageOf, noDesktop } from "../../common/errors.js";
import type { Computer, View } from "../../host/index.js";

const HANDSHAKE_HEADERS = ["connection", "upgrade", "sec-websocket-key", "sec-websocket-version"];

export class LiveDesktop {
  /** The VNC server behind this one ignores input, whatever the page sends. */
  readonly #watch: View;
  readonly #control: View;
  readonly #sockets = new Map<Duplex, View>();

  /** Resolves to undefined if the computer has no desktop. */
  static async open({ desktop }: Computer): Promise<LiveDesktop | undefined> {
    try {
      await desktop.size();
    } catch (error) {
      if (messageOf(error).startsWith(noDesktop().message)) return undefined;
      throw error;
    }
    return new LiveDesktop(await desktop.view(), await desktop.view({ interactive: true }));
  }

  private constructor(watch: View, control: View) {
    this.#watch = watch;
    this.#control = control;
  }

  /** Returns one of noVNC's modules, by its path under the view's address. */
  async script(path: string): Promise<Buffer | undefined> {
    // Without the shared agent, no proxy setting can send the view's token elsewhere.
    const [response] = await once(get(this.#watch.url + path, { agent: false }), "response");
    const body = await buffer(response);
    return response.statusCode === 200 ? body : undefined;
  }

  relay({ headers }: IncomingMessage, socket: Duplex, head: Buffer, interactive: boolean): void {
    const view = interactive ? this.#control : this.#watch;
    const { host, hostname, port, pathname } = new URL("vnc", view.url);
    const upstream = connect({ host: hostname, port: Number(port), noDelay: true });
    const lines = HANDSHAKE_HEADERS.map((name) => `${name}: ${headers[name] ?? ""}`);
    upstream.write([`GET ${pathname} HTTP/1.1`, `host: ${host}`, ...lines, "\r\n"].join("\r\n"));
    upstream.write(head);
    this.#sockets.set(socket, view);
    const end = (): void => {
      this.#sockets.delete(socket);
      socket.destroy();
      upstream.destroy();
    };
    for (const each of [socket, upstream]) each.on("error", end).on("close", end);
    socket.pipe(upstream).pipe(socket);
  }

  /** Takes the pointer and the keyboard away from every page. */
  endControl(): void {
    for (const [socket, view] of this.#sockets) if (view === this.#control) socket.destroy();
  }

  async close(): Promise<void> {
    for (const socket of this.#sockets.keys()) socket.destroy();
    await Promise.all([this.#watch.close(), this.#control.close()]);
  }
}
