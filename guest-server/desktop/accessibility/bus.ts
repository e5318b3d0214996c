// Applications publish their accessibility trees on a D-Bus bus of their own, whose address the session bus gives out.
import { once } from "node:events";
import { existsSync, readFileSync, rmSync } from "node:fs";
import type { Socket } from "node:net";
import path from "node:path";
import { messageOf, SandboxError } from "../../../common/errors.js";
import { findPrograms } from "../../../common/which.js";
import { Child } from "../../processes/child.js";
import type { ProcessSetup } from "../../processes/setup.js";
import type { XConnection } from "../x/connection.js";
import { readProperty } from "../x/properties.js";
import { BusConnection } from "./connection.js";

const SERVICE_FILE = "/usr/share/dbus-1/services/org.a11y.Bus.service";
const START_TIMEOUT_MS = 10_000;
/** Chromium and Qt publish nothing without these. */
const SWITCHES = { ACCESSIBILITY_ENABLED: "1", QT_LINUX_ACCESSIBILITY_ALWAYS_ON: "1" };
const INSTALL =
  'On Debian or Ubuntu: apt-get install at-spi2-core dbus (on the host for "local"; in the image for a container).';

export interface AccessibilityBus {
  /** What an application needs to publish its tree. */
  readonly variables: Record<string, string>;
  /** Never fails, since a desktop works without the bus. */
  start(): Promise<void>;
  /** Throws `UNAVAILABLE`, with what to do, if there is no bus. */
  connect(x: XConnection): Promise<BusConnection>;
}

/** The bus of a desktop that something else runs. Its address is looked for where applications look. */
export function existingBus(setup: ProcessSetup): AccessibilityBus {
  return {
    variables: SWITCHES,
    async start() {},
    async connect(x) {
      const sources = [
        async () => setup.variables.AT_SPI_BUS_ADDRESS,
        async () => (await readProperty(x, x.root, "AT_SPI_BUS")).data.toString(),
        async () => setup.variables.DBUS_SESSION_BUS_ADDRESS && askSessionBus(setup.variables.DBUS_SESSION_BUS_ADDRESS),
      ];
      let cause = "none is running";
      for (const source of sources) {
        try {
          const address = await source();
          if (address) return await BusConnection.open(address);
        } catch (error) {
          cause = messageOf(error);
        }
      }
      throw new SandboxError(
        "UNAVAILABLE",
        `Cannot reach this desktop's accessibility bus: ${cause}. The desktop needs a D-Bus session, and sandcall must run as its user. ${INSTALL}`,
      );
    },
  };
}

export class OwnBus implements AccessibilityBus {
  readonly variables: Record<string, string> = {};
  readonly #setup: ProcessSetup;
  readonly #display: Record<string, string>;
  readonly #folder: string;
  readonly #launcher: string | undefined;
  #daemon: Child | undefined;
  #starting: Promise<void> | undefined;

  constructor(setup: ProcessSetup, display: Record<string, string>, folder: string) {
    this.#setup = setup;
    this.#display = display;
    this.#folder = folder;
    if (!existsSync(SERVICE_FILE) || findPrograms("dbus-daemon", setup.variables.PATH).length === 0) return;
    this.#launcher = /^Exec=(\S+)/m.exec(readFileSync(SERVICE_FILE, "utf8"))?.[1];
    const socket = encodeURI(path.join(folder, "bus"));
    this.variables = { ...SWITCHES, DBUS_SESSION_BUS_ADDRESS: `unix:path=${socket}` };
    // Inherited from a host's own desktop, these would send trees there, or turn them off.
    if (setup.variables.AT_SPI_BUS_ADDRESS) this.variables.AT_SPI_BUS_ADDRESS = "";
    if (setup.variables.NO_AT_BRIDGE) this.variables.NO_AT_BRIDGE = "0";
  }

  start(): Promise<void> {
    return this.#ensureRunning().catch(() => {});
  }

  async connect(): Promise<BusConnection> {
    const session = this.variables.DBUS_SESSION_BUS_ADDRESS;
    if (!session)
      throw new SandboxError(
        "UNAVAILABLE",
        `Accessibility trees need at-spi2-core and dbus, which this computer lacks. ${INSTALL}`,
      );
    try {
      await this.#ensureRunning();
      return await BusConnection.open(await askSessionBus(session));
    } catch (error) {
      throw new SandboxError("UNAVAILABLE", `The accessibility bus does not work: ${messageOf(error)}`, {
        cause: error,
      });
    }
  }

  async #ensureRunning(): Promise<void> {
    const { exitCode, signalCode } = this.#daemon?.process ?? {};
    if (!this.#starting && exitCode === null && signalCode === null) return;
    this.#starting ??= this.#startBoth().finally(() => {
      this.#starting = undefined;
    });
    await this.#starting;
  }

  async #startBoth(): Promise<void> {
    if (!this.#launcher) return;
    const variables = { ...this.#setup.variables, ...this.#display, ...this.variables };
    const options = { variables, cwd: this.#setup.home, keep: true };
    rmSync(path.join(this.#folder, "bus"), { force: true });
    const address = `--address=${this.variables.DBUS_SESSION_BUS_ADDRESS}`;
    const daemon = await Child.start(["dbus-daemon", "--session", "--nofork", "--print-address=3", address], {
      ...options,
      control: true,
    });
    this.#daemon = daemon;
    const announced = once(daemon.process.stdio[3] as Socket, "data", {
      signal: AbortSignal.timeout(START_TIMEOUT_MS),
    });
    if (!(await Promise.race([announced.catch(() => undefined), daemon.exited.then(() => undefined)]))) {
      await daemon.family.kill();
      await daemon.flushOutput();
      throw new Error(`dbus-daemon did not start. Its last output:\n${daemon.stderr.tail}`);
    }
    // The session bus could start the launcher on demand, but Qt never asks for it, and it would then keep its socket and
    // its settings in the home folder.
    await Child.start([this.#launcher, "--launch-immediately"], {
      ...options,
      variables: { ...variables, XDG_RUNTIME_DIR: this.#folder, GSETTINGS_BACKEND: "memory", GIO_USE_VFS: "local" },
    });
  }
}

async function askSessionBus(address: string): Promise<string> {
  const session = await BusConnection.open(address);
  try {
    return await session.ask<string>(["org.a11y.Bus", "/org/a11y/bus"], "org.a11y.Bus.GetAddress");
  } finally {
    session.close();
  }
}
