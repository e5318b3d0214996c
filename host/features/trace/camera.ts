import { SandboxError } from "../../../common/errors.js";
import { DesktopApi } from "../../../protocol/desktop/api.js";
import type { Point } from "../../../protocol/desktop/types.js";
import { MIB } from "../../../protocol/limits.js";
import type { Client } from "../../link/client.js";
import { type TraceFile, warn } from "./file.js";

/** The desktop does one thing at a time, and may be busy with someone else's long action. */
const PATIENCE_MS = 5000;
/** Once in base64, this still leaves a page that a browser can open. */
const MAX_TOTAL_BYTES = 200 * MIB;

/** A trace's own looks at the desktop. They pass by the hooks, so they are not actions, and they never throw. */
export class Camera {
  readonly #desktop: DesktopApi;
  readonly #file: TraceFile;
  #last: { id: number; png: Buffer } | undefined;
  #totalBytes = 0;
  #off = false;

  constructor(client: Client, file: TraceFile) {
    this.#desktop = new DesktopApi((request) =>
      client.withConnection(({ peer }) => peer.open("desktop", request).reply),
    );
    this.#file = file;
  }

  /** Stores the screen under `id` and gives that, or gives the last one's id if nothing has changed. */
  async shoot(id: number): Promise<number | undefined> {
    const png = await this.#ask(() => this.#desktop.screenshot());
    if (!png || this.#off) return undefined;
    if (this.#last?.png.equals(png)) return this.#last.id;
    this.#totalBytes += png.length;
    if (this.#totalBytes > MAX_TOTAL_BYTES) {
      this.#off = true;
      warn(`${this.#file.path} holds ${MAX_TOTAL_BYTES / MIB} MiB of screenshots, so its further steps have none.`);
      return undefined;
    }
    this.#file.write({ type: "screenshot", id, png: png.toString("base64") });
    this.#last = { id, png };
    return id;
  }

  pointer(): Promise<Point | undefined> {
    return this.#ask(() => this.#desktop.cursor());
  }

  /** A late answer is dropped, not aborted: an abort would release the keys that the user holds. */
  async #ask<Answer>(question: () => Promise<Answer>): Promise<Answer | undefined> {
    if (this.#off || !this.#file.isOpen) return undefined;
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<undefined>((resolve) => {
      timer = setTimeout(() => resolve(undefined), PATIENCE_MS);
    });
    try {
      return await Promise.race([question(), late]);
    } catch (error) {
      const hasNoDesktop = !this.#last && error instanceof SandboxError && error.code === "UNAVAILABLE";
      if (hasNoDesktop) this.#off = true;
      return undefined;
    } finally {
      clearTimeout(timer);
    }
  }
}
