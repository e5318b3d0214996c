import { access } from "node:fs";
import { homedir, tmpdir } from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { SandboxError } from "../common/errors.js";
import type { Params } from "../protocol/link/peer.js";
import type { GuestMethods } from "../protocol/messages.js";
import type { GuestDesktop } from "./desktop/index.js";
import { Environments } from "./environments/index.js";
import type { HostPeer } from "./host-peer.js";
import type { Interpreter } from "./interpreters/interpreter.js";
import { GuestNetwork } from "./network/index.js";
import { Family } from "./processes/family.js";
import { PIDS_TO_START, requirePids } from "./processes/pid-reserve.js";
import type { ProcessSetup } from "./processes/setup.js";
import { applyRegion, keepsNodeLocale } from "./region/index.js";
import { WorkerPools } from "./workers/pools.js";
import type { SpareWorker } from "./workers/spare.js";

type Settings = NonNullable<Params<GuestMethods["hello"]>["settings"]>;

const CLOSE_WAIT_MS = 1000;

/** What all links to one guest share. Each part declares the members that it needs, and none imports this class. */
export class Guest implements ProcessSetup {
  readonly id = Math.random().toString(16).slice(2, 14);
  readonly home = homedir();
  readonly environments: Environments;
  readonly pools: WorkerPools;
  readonly interpreters = new Map<string, Interpreter>();
  desktop: GuestDesktop | undefined;
  #network: GuestNetwork | undefined;
  #variables: Record<string, string> = {};

  constructor(readonly spare?: SpareWorker) {
    this.environments = new Environments({
      root: path.join(this.home, ".sandcall", "envs"),
      variables: () => this.#variables,
      onChange: (env) => this.pools.retire(env),
    });
    this.pools = new WorkerPools(this);
    // Node makes its file threads on first use, and aborts if no pid is left by then.
    access("/", () => {});
  }

  async configure(settings: Settings, host?: HostPeer): Promise<void> {
    const { variables, region, proxy, certificates, workers, desktop } = settings;
    // Node and the C library read some variables only as a process starts.
    if (Object.keys(variables).length > 0 || !keepsNodeLocale(region)) void this.spare?.discard();
    this.pools.configure(workers);
    this.#network = await GuestNetwork.start({ peer: proxy ? host : undefined, certificates, tempFolder: tmpdir() });
    const inherited = { ...(process.env as Record<string, string>), ...(await applyRegion(region, variables)) };
    this.#variables = { ...inherited, ...this.#network.variables, ...variables };
    if (!desktop || (desktop === "existing" && !this.#variables.DISPLAY)) return;
    // Applications would prefer Wayland to the new X display, and open on the user's real screen.
    if (desktop !== "existing") delete this.#variables.WAYLAND_DISPLAY;
    this.desktop = await (await import("./desktop/index.js")).GuestDesktop.start(this, desktop);
    this.#variables = { ...this.#variables, ...this.desktop.variables };
  }

  get variables(): Record<string, string> {
    return this.#variables;
  }

  get network(): GuestNetwork {
    if (!this.#network) throw new SandboxError("UNAVAILABLE", "The guest has not been configured by its host yet.");
    return this.#network;
  }

  resolve(file: string): string {
    return path.resolve(this.home, file.replace(/^~(?=\/|$)/, "."));
  }

  requirePids(kind: keyof typeof PIDS_TO_START): Promise<void> {
    return requirePids(PIDS_TO_START[kind], () => Promise.all([this.pools.endIdle(), this.spare?.discard()]));
  }

  async close(): Promise<void> {
    // Release held keys, since the display may outlive this guest.
    if (this.desktop) await Promise.race([sleep(0).then(() => this.desktop?.close()), sleep(CLOSE_WAIT_MS)]);
    await Family.killAll();
  }
}
