import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import type * as v from "valibot";
import { didYouMean } from "../../common/did-you-mean.js";
import { SandboxError } from "../../common/errors.js";
import { SerialQueue } from "../../common/serial-queue.js";
import { validate } from "../../common/validate.js";
import { type ActionName, desktopActions } from "../../protocol/desktop/actions.js";
import type { Channel } from "../../protocol/link/channel.js";
import { type Handler, Peer } from "../../protocol/link/peer.js";
import { SocketLink } from "../../protocol/link/socket-link.js";
import { type DesktopSettings, desktopMethods } from "../../protocol/messages.js";
import { type AccessibilityBus, existingBus, OwnBus } from "./accessibility/bus.js";
import type { ActionContext, ActionHandlers, DesktopSetup, HeldInputs } from "./action.js";
import { clipboardActions } from "./clipboard.js";
import { elementActions } from "./elements/index.js";
import { keyboardActions } from "./keyboard/index.js";
import { launchActions } from "./launch.js";
import { pointerActions } from "./pointer.js";
import { screenActions } from "./screen/index.js";
import { serveVnc } from "./vnc.js";
import { windowActions } from "./windows.js";
import { existingXSession, OwnXSession, type XSession } from "./x/session.js";

const actions: ActionHandlers<ActionName> = {
  ...pointerActions,
  ...keyboardActions,
  ...screenActions,
  ...clipboardActions,
  ...launchActions,
  ...windowActions,
  ...elementActions,
};

/** Carries out desktop actions one at a time, for the host and for programs in the computer alike. */
export class GuestDesktop {
  /** What every function and command gets. */
  readonly variables: Record<string, string>;
  readonly #setup: DesktopSetup;
  readonly #session: XSession;
  readonly #accessibility: AccessibilityBus;
  readonly #queue = new SerialQueue();

  static async start(setup: DesktopSetup, settings: DesktopSettings): Promise<GuestDesktop> {
    const { DISPLAY = "", XAUTHORITY } = setup.variables;
    const folder = mkdtempSync(path.join(tmpdir(), "desktop-"));
    process.once("exit", () => rmSync(folder, { recursive: true, force: true }));
    const session =
      settings === "existing" ? existingXSession(DISPLAY, XAUTHORITY) : new OwnXSession(setup, settings, folder);
    const accessibility = settings === "existing" ? existingBus(setup) : new OwnBus(setup, session.variables, folder);
    if (settings !== "existing") await Promise.all([session.connection(), accessibility.start()]);
    const socket = path.join(folder, "socket");
    const desktop = new GuestDesktop(setup, session, accessibility, socket);
    await once(createServer((link) => desktop.#serveLocal(new SocketLink(link))).listen(socket), "listening");
    return desktop;
  }

  private constructor(setup: DesktopSetup, session: XSession, accessibility: AccessibilityBus, socket: string) {
    this.#setup = setup;
    this.#session = session;
    this.#accessibility = accessibility;
    this.variables = { ...session.variables, ...accessibility.variables, SANDCALL_DESKTOP: socket };
  }

  /** Returns the handler for one link. Its held keys and buttons are released when it closes or aborts an action. */
  serve(closed: Promise<unknown>): Handler<(typeof desktopMethods)["desktop"]> {
    const held: HeldInputs = new Map();
    void closed.then(() => this.#enqueue(() => this.#release(held)));
    return ({ action, params }, channel, payload) => {
      const run = Object.hasOwn(actions, action) && actions[action as ActionName];
      if (!run)
        throw new SandboxError(
          "INVALID_ARGUMENT",
          `Unknown desktop action "${action}".${didYouMean(action, Object.keys(actions))}`,
        );
      const schema: v.GenericSchema = desktopActions[action as ActionName].params;
      const checked = validate(schema, params, `desktop.${action}`);
      return this.#enqueue(async (leaveQueue) => {
        try {
          if (channel.cancelled) throw channel.cancelled;
          const x = await this.#session.connection();
          const context: ActionContext = {
            x,
            setup: this.#setup,
            accessibility: this.#accessibility,
            held,
            channel,
            payload,
            leaveQueue,
          };
          const result = await run(checked as never, context);
          await x.sync();
          return result;
        } finally {
          if (channel.cancelled) await this.#release(held);
        }
      });
    };
  }

  async serveVnc(interactive: boolean, channel: Channel): Promise<void> {
    // The X server may be on its way back up.
    await this.#session.connection();
    await serveVnc(this.#setup, interactive, channel);
  }

  /** Resolves once all queued actions are done, including the release of held keys. */
  async close(): Promise<void> {
    await Promise.all([this.#session.close(), this.#queue.run(async () => {})]);
  }

  #serveLocal(link: SocketLink): void {
    const peer: Peer<typeof desktopMethods, Record<never, never>> = new Peer({
      link,
      opener: false,
      serves: desktopMethods,
      handlers: { desktop: (...request) => handler(...request) },
      calls: {},
      closedError: () => new SandboxError("ABORTED", "The program that asked has gone."),
    });
    const handler = this.serve(peer.closed);
  }

  /** The next action starts when `work` settles, or earlier if it calls `leaveQueue`. */
  #enqueue<Result>(work: (leaveQueue: () => void) => Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      void this.#queue.run(
        () => new Promise<void>((leaveQueue) => void work(leaveQueue).then(resolve, reject).finally(leaveQueue)),
      );
    });
  }

  async #release(held: HeldInputs): Promise<void> {
    if (held.size === 0) return;
    for (const release of [...held.values()].reverse()) release();
    held.clear();
    await this.#session
      .connection()
      .then((x) => x.sync())
      .catch(() => {});
  }
}
