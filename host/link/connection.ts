import { SandboxError } from "../../common/errors.js";
import { MAX_GUEST_REQUESTS } from "../../protocol/limits.js";
import { type Handlers, type Params, Peer } from "../../protocol/link/peer.js";
import { WebSocketLink } from "../../protocol/link/websocket-link.js";
import { type GuestMethods, guestMethods, type HostMethods, hostMethods } from "../../protocol/messages.js";
import { PACKAGE_VERSION, PROTOCOL_VERSION } from "../../protocol/version.js";
import { HeldArguments } from "./guest-values.js";
import { openWebSocket, type Transport } from "./websocket.js";

export type GuestPeer = Peer<HostMethods, GuestMethods>;

/** What the guest may ask about a call while it runs. */
export type CallHandlers = Pick<Handlers<HostMethods>, "code" | "callback" | "item">;

export interface ConnectionOptions {
  linkTimeoutMs?: number;
  settings?: Params<GuestMethods["hello"]>["settings"];
  /** Carries the guest's outbound traffic. Without it, the guest may open no connection through this host. */
  connect?: Handlers<HostMethods>["connect"];
  /** Why the guest is gone, to add to `DISCONNECTED` errors. */
  postMortem?(): Promise<string>;
  onBusy?(busy: boolean): void;
  /** Called once the WebSocket is open, before the handshake. */
  onOpen?(): void;
}

const DEFAULT_LINK_TIMEOUT_MS = 15_000;
const START_TIMEOUT_MS = 60_000;

/** One link to a guest, from the handshake until it closes. */
export class Connection {
  readonly peer: GuestPeer;
  /** The running calls, by request id. The guest can reach no other. */
  readonly calls = new Map<number, CallHandlers>();
  readonly heldArguments = new HeldArguments();
  guestId = "";
  readonly #options: ConnectionOptions;
  readonly #link: WebSocketLink;
  #ownReason: string | undefined;
  #postMortem: Promise<string> | undefined;

  static async open(transport: Transport, options: ConnectionOptions): Promise<Connection> {
    const linkTimeoutMs = options.linkTimeoutMs ?? DEFAULT_LINK_TIMEOUT_MS;
    const timeoutMs = "url" in transport ? linkTimeoutMs : START_TIMEOUT_MS;
    const connection = new Connection(
      new WebSocketLink(await openWebSocket(transport, timeoutMs), linkTimeoutMs, { untrusted: true }),
      options,
    );
    options.onOpen?.();
    const timer = setTimeout(() => connection.peer.close("the guest did not answer the handshake"), timeoutMs);
    try {
      const hello = { protocol: PROTOCOL_VERSION, version: PACKAGE_VERSION, settings: options.settings };
      connection.guestId = (await connection.peer.request("hello", hello)).id;
      return connection;
    } catch (error) {
      connection.close("The handshake failed.");
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  private constructor(link: WebSocketLink, options: ConnectionOptions) {
    const activeCall = (id: number): CallHandlers => {
      const call = this.calls.get(id);
      if (call) return call;
      throw new SandboxError("UNAVAILABLE", "The call has ended, and its callbacks with it.");
    };
    this.#options = options;
    this.#link = link;
    this.peer = new Peer<HostMethods, GuestMethods>({
      link,
      opener: true,
      serves: hostMethods,
      handlers: {
        code: (params, ...rest) => activeCall(params.call).code(params, ...rest),
        callback: (params, ...rest) => activeCall(params.call).callback(params, ...rest),
        item: (params, ...rest) => activeCall(params.call).item(params, ...rest),
        connect: options.connect ?? refuseConnect,
      },
      calls: guestMethods,
      maxIncoming: MAX_GUEST_REQUESTS,
      closedError: (reason) => new SandboxError("DISCONNECTED", this.#ownReason ?? `Lost the computer: ${reason}.`),
      onBusy: options.onBusy,
    });
  }

  /** Runs work that may pause the guest. The link does not time out meanwhile. */
  withoutLinkTimeout<Result>(work: () => Promise<Result>): Promise<Result> {
    this.#link.expectedPauses++;
    return work().finally(() => this.#link.expectedPauses--);
  }

  /** Closes the link. Open and later requests fail with `sentence` as their message. */
  close(sentence: string): void {
    if (this.peer.isOpen) this.#ownReason = sentence;
    this.peer.close(sentence);
  }

  /** Returns why the link was lost, if that is known. It is empty if the link is open, or was closed on purpose. */
  async postMortem(): Promise<string> {
    if (this.peer.isOpen || this.#ownReason) return "";
    this.#postMortem ??= this.#options.postMortem?.();
    return (await this.#postMortem) ?? "";
  }
}

function refuseConnect(): never {
  throw new SandboxError("UNAUTHORIZED", "This host carries no traffic for this guest.");
}
