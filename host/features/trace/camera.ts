import { SandboxError } from "../../../common/errors.js";
import { DesktopApi } from "../../../protocol/desktop/api.js";
import type { Point } from "../../../protocol/desktop/types.js";
import { MIB } from "../../../protocol/limits.js";
import type { Client } from "../../link/client.js";
import { type TraceFile, warn } from "./file.js";

/** The desktop runs one action at a time, and may be busy with another caller's long one. */
const TIMEOUT_MS = 5000;
/** A browser can still open a page that holds this much in base64. */
const MAX_TOTAL_BYTES = 200 * MIB;

/** Takes a trace's screenshots. Its requests bypass the client's hooks, so they are not recorded, and never throw. */
export class Camera {
  readonly #desktop: DesktopApi;
  readonly #file: TraceFile;
  #last: { id: number; png: Buffer } | undefined;
  #totalBytes = 0;
  #disabled = false;

  constructor(client: Client, file: TraceFile) {
    this.#desktop = new DesktopApi((request) =>
      client.withConnection(({ peer }) => peer.open("desktop", request).reply),
    );
    this.#file = file;
  }

  /** Stores a screenshot under `id` and returns `id`. If the screen is unchanged, returns the previous one's id. */
  async screenshot(id: number): Promise<number | undefined> {
    const png = await this.#request(() => this.#desktop.screenshot());
    if (!png || this.#disabled) return undefined;
    if (this.#last?.png.equals(png)) return this.#last.id;
    this.#totalBytes += png.length;
    if (this.#totalBytes > MAX_TOTAL_BYTES) {
      this.#disabled = true;
      warn(`${this.#file.path} holds ${MAX_TOTAL_BYTES / MIB} MiB of screenshots, so its further steps have none.`);
      return undefined;
    }
    this.#file.write({ type: "screenshot", id, png: png.toString("base64") });
    this.#last = { id, png };
    return id;
  }

  pointer(): Promise<Point | undefined> {
    return this.#request(() => this.#desktop.cursor());
  }

  /** A late reply is ignored. Aborting the request would release the keys that the user is holding down. */
  async #request<Result>(send: () => Promise<Result>): Promise<Result | undefined> {
    if (this.#disabled || !this.#file.isOpen) return undefined;
    let timer: NodeJS.Timeout | undefined;
    const timeout = new Promise<undefined>((resolve) => {
      timer = setTimeout(() => resolve(undefined), TIMEOUT_MS);
    });
    try {
      return await Promise.race([send(), timeout]);
    } catch (error) {
      const hasNoDesktop = !this.#last && error instanceof SandboxError && error.code === "UNAVAILABLE";
      if (hasNoDesktop) this.#disabled = true;
      return undefined;
    } finally {
      clearTimeout(timer);
    }
  }
}
