import type { Callback, Client, Display } from "x11";
import { messageOf, SandboxError } from "../../../common/errors.js";

interface XTest {
  FakeInput(type: number, detail: number, time: number, window: number, x: number, y: number): void;
}

export const InputEvent = { keyDown: 2, keyUp: 3, buttonDown: 4, buttonUp: 5, motion: 6 } as const;

/** The connection to the X server. Pending requests reject when it closes. */
export class XConnection {
  readonly client: Client;
  readonly display: Display;
  readonly root: number;
  isOpen = true;
  readonly #waiting = new Set<(error: SandboxError) => void>();
  #xtest!: XTest;

  static async open(name: string, authorityFile?: string): Promise<XConnection> {
    const { createClient } = await import("x11");
    if (authorityFile) process.env.XAUTHORITY = authorityFile;
    try {
      const display = await new Promise<Display>((resolve, reject) => {
        // Errors in requests that nobody waits for, such as one about a window that has just gone, end up here too.
        createClient({ display: name, shm: false }, (error, opened) => (error ? reject(error) : resolve(opened))).on(
          "error",
          reject,
        );
      });
      const connection = new XConnection(display);
      connection.#xtest = await connection.extension<XTest>("xtest");
      return connection;
    } catch (error) {
      throw new SandboxError(
        "UNAVAILABLE",
        `Cannot use the display ${name}: ${messageOf(error)}. It must be running, with XTEST.`,
      );
    }
  }

  private constructor(display: Display) {
    this.display = display;
    this.client = display.client;
    // The library shares its atom cache among all clients, but a restarted server assigns new numbers.
    Object.assign(this.client, { atoms: {}, atom_names: {} });
    this.root = (display.screen[Number(this.client.screenNum) || 0] as { root: number }).root;
    this.client.stream.once("close", () => {
      this.isOpen = false;
      for (const reject of this.#waiting) reject(lostDisplay());
    });
  }

  /** Makes a core request by its name in the X protocol, and waits for its reply or, if it has none, for its effect. */
  request<Reply = void>(request: string, ...args: unknown[]): Promise<Reply> {
    return this.wait((callback) => Reflect.get(this.client, request).call(this.client, ...args, callback));
  }

  /** Makes a core request without waiting. */
  send(request: string, ...args: unknown[]): void {
    if (this.isOpen) Reflect.get(this.client, request).call(this.client, ...args);
  }

  wait<Reply>(start: (callback: Callback<Reply>) => void): Promise<Reply> {
    return new Promise((resolve, reject) => {
      if (!this.isOpen) throw lostDisplay();
      this.#waiting.add(reject);
      start((error, reply) => {
        this.#waiting.delete(reject);
        if (error) reject(error);
        else resolve(reply);
        return true;
      });
    });
  }

  extension<Extension>(name: string): Promise<Extension> {
    return this.wait((callback) => this.client.require(name, callback as never));
  }

  atom(name: string): Promise<number> {
    return this.request("InternAtom", false, name);
  }

  /** `detail` is a keycode or a button. */
  input(type: (typeof InputEvent)[keyof typeof InputEvent], detail: number, x = 0, y = 0): void {
    if (this.isOpen) this.#xtest.FakeInput(type, detail, 0, this.root, x, y);
  }

  /** Resolves once the server has carried out all that was sent before. */
  async sync(): Promise<void> {
    await this.request("GetInputFocus");
  }

  /** Asked each time, since an attached desktop may be resized. */
  async size(): Promise<{ width: number; height: number }> {
    const { width, height } = await this.request<{ width: number; height: number }>("GetGeometry", this.root);
    return { width, height };
  }
}

function lostDisplay(): SandboxError {
  return new SandboxError("UNAVAILABLE", "The X server went away during the action. Its windows are gone; try again.");
}
