// Runs an X server and a window manager, and starts them again when they die.
import { once } from "node:events";
import type { Socket } from "node:net";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { SandboxError } from "../../../common/errors.js";
import { findPrograms } from "../../../common/which.js";
import { Child } from "../../processes/child.js";
import type { ProcessSetup } from "../../processes/setup.js";
import { probeManager } from "../windows.js";
import { XConnection } from "./connection.js";
import { freeDisplay, writeCookie, writeOpenboxSettings } from "./session-files.js";

const PACKAGES = { Xvfb: "xvfb", openbox: "openbox" };
const START_TIMEOUT_MS = 30_000;
const RESTART_PAUSE_MS = 250;

/** Where actions get their connection. */
export interface XSession {
  /** What a program needs to use the display. */
  readonly variables: Record<string, string>;
  connection(): Promise<XConnection>;
  close(): Promise<void>;
}

/** A display that something else runs, as in an attached container. */
export function existingXSession(display: string, authorityFile: string | undefined): XSession {
  let current: XConnection | undefined;
  return {
    variables: { DISPLAY: display },
    async connection() {
      if (!current?.isOpen) current = await XConnection.open(display, authorityFile);
      return current;
    },
    async close() {},
  };
}

export class OwnXSession implements XSession {
  /** These stay the same across restarts, since running workers already have them. */
  readonly variables: { DISPLAY: string; XAUTHORITY: string };
  readonly #managerOptions: string[];
  readonly #setup: ProcessSetup;
  readonly #geometry: string;
  #x: XConnection | undefined;
  #server: Child | undefined;
  #manager: Child | undefined;
  #repairing: Promise<XConnection> | undefined;
  #closed = false;

  constructor(setup: ProcessSetup, { width, height }: { width: number; height: number }, folder: string) {
    const absent = Object.entries(PACKAGES).filter(
      ([program]) => findPrograms(program, setup.variables.PATH).length === 0,
    );
    if (absent.length > 0) {
      throw new SandboxError(
        "UNAVAILABLE",
        `A desktop needs ${absent.map(([program]) => program).join(" and ")}, which this computer lacks. On Debian or Ubuntu: ` +
          `apt-get install ${absent.map(([, name]) => name).join(" ")} (on the host for "local"; in the image for "docker").`,
      );
    }
    this.#setup = setup;
    this.#geometry = `${width}x${height}x24`;
    this.variables = { DISPLAY: freeDisplay(), XAUTHORITY: path.join(folder, "Xauthority") };
    writeCookie(this.variables.XAUTHORITY, this.variables.DISPLAY);
    this.#managerOptions = writeOpenboxSettings(path.join(folder, "openbox.xml"));
  }

  async connection(): Promise<XConnection> {
    if (this.#x?.isOpen && isRunning(this.#manager) && !this.#repairing) return this.#x;
    this.#repairing ??= this.#repair().finally(() => {
      this.#repairing = undefined;
    });
    return this.#repairing;
  }

  /** The server removes its socket only if it is asked to end. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#server?.process.kill();
    await this.#server?.exited;
  }

  async #repair(): Promise<XConnection> {
    if (!this.#x?.isOpen) {
      // Kill only these two processes. Applications started from the window manager's menu belong to the user.
      for (const child of [this.#server, this.#manager]) child?.process.kill("SIGKILL");
      await Promise.all([this.#server?.exited, this.#manager?.exited]);
      await this.#startServer();
      this.#x = await XConnection.open(this.variables.DISPLAY, this.variables.XAUTHORITY);
    }
    if (!isRunning(this.#manager)) await this.#startManager(this.#x);
    return this.#x;
  }

  /** Starts Xvfb, which is ready once it has written its display number to descriptor 3. */
  async #startServer(): Promise<void> {
    const { DISPLAY, XAUTHORITY } = this.variables;
    const screen = ["-screen", "0", this.#geometry, "-dpi", "96", "-s", "0"];
    const access = ["-auth", XAUTHORITY, "-nolisten", "tcp"];
    const server = await this.#start(["Xvfb", DISPLAY, "-displayfd", "3", "-noreset", ...screen, ...access], true);
    this.#server = server;
    const announced = once(server.process.stdio[3] as Socket, "data", {
      signal: AbortSignal.timeout(START_TIMEOUT_MS),
    });
    const number = await Promise.race([announced.catch(() => undefined), server.exited.then(() => undefined)]);
    if (!number) throw await failedToStart("Xvfb", server);
  }

  /**
   * Starts openbox, which is ready once it answers. The request is repeated, since any sent before it listens is lost.
   */
  async #startManager(x: XConnection): Promise<void> {
    const manager = await this.#start(["openbox", "--sm-disable", ...this.#managerOptions], false);
    this.#manager = manager;
    const deadline = performance.now() + START_TIMEOUT_MS;
    for (;;) {
      const hasAnswered = await probeManager(x);
      await sleep(10);
      if (await hasAnswered()) return;
      if (!isRunning(manager) || performance.now() > deadline) throw await failedToStart("openbox", manager);
    }
  }

  async #start(argv: string[], control: boolean): Promise<Child> {
    if (this.#closed) throw new SandboxError("UNAVAILABLE", "The computer is stopping.");
    const variables = { ...this.#setup.variables, ...this.variables };
    const child = await Child.start(argv, { variables, cwd: this.#setup.home, control, keep: true });
    // Restart after a crash. A failed start is retried only by the next action, which can report the error.
    void child.exited.then(async () => {
      const diedStarting = this.#repairing !== undefined;
      await sleep(RESTART_PAUSE_MS);
      if (!diedStarting) await this.connection().catch(() => {});
    });
    return child;
  }
}

function isRunning(child: Child | undefined): boolean {
  return child?.process.exitCode === null && child.process.signalCode === null;
}

async function failedToStart(program: string, child: Child): Promise<SandboxError> {
  await child.family.kill();
  await child.flushOutput();
  return new SandboxError("UNAVAILABLE", `${program} did not start. Its last output:\n${child.stderr.tail}`);
}
