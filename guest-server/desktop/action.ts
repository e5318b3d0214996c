import { setTimeout as sleep } from "node:timers/promises";
import type { ActionName, ActionParams, ActionResult } from "../../protocol/desktop/actions.js";
import type { Channel } from "../../protocol/link/channel.js";
import type { Payload } from "../../protocol/link/frames.js";
import type { Reply } from "../../protocol/link/peer.js";
import type { Environments } from "../environments/index.js";
import type { ProcessSetup } from "../processes/setup.js";
import type { AccessibilityBus } from "./accessibility/bus.js";
import type { XConnection } from "./x/connection.js";

/** What the desktop needs to start its own programs and users' applications. */
export interface DesktopSetup extends ProcessSetup {
  readonly environments: Pick<Environments, "acquire">;
}

/** The keys and buttons that one link is holding down, in the order pressed, each with a function that releases it. */
export type HeldInputs = Map<string, () => void>;

/** What an action needs. It has exclusive use of the desktop until it settles or calls `leaveQueue`. */
export interface ActionContext {
  x: XConnection;
  setup: DesktopSetup;
  accessibility: AccessibilityBus;
  held: HeldInputs;
  channel: Pick<Channel, "cancelled" | "signal">;
  payload: Payload;
  /** Lets later actions go ahead while this one only waits. */
  leaveQueue(): void;
}

export type ActionHandlers<Names extends ActionName> = {
  [Name in Names]: (
    params: ActionParams<Name>,
    context: ActionContext,
  ) => Promise<ActionResult<Name> | Reply<ActionResult<Name>>>;
};

/** Waits, unless the action is aborted first. */
export async function pause(ms: number, { channel }: ActionContext): Promise<void> {
  await sleep(ms, undefined, { signal: channel.signal });
}
