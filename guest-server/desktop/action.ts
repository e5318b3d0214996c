import { setTimeout as sleep } from "node:timers/promises";
import type { ActionName, ActionParams, ActionResult } from "../../protocol/desktop/actions.js";
import type { Channel } from "../../protocol/link/channel.js";
import type { Payload } from "../../protocol/link/frames.js";
import type { Reply } from "../../protocol/link/peer.js";
import type { Environments } from "../environments/index.js";
import type { ProcessSetup } from "../processes/setup.js";
import type { XConnection } from "./connection.js";

/** What the desktop needs to start its own programs and users' applications. */
export interface DesktopSetup extends ProcessSetup {
  readonly environments: Pick<Environments, "acquire">;
}

/** The keys and buttons that one link has left down, each with the way to let it go, in the order of pressing. */
export type Held = Map<string, () => void>;

/** What an action works with. It has the desktop to itself until it settles, or calls `leaveQueue`. */
export interface Context {
  x: XConnection;
  setup: DesktopSetup;
  held: Held;
  channel: Pick<Channel, "cancelled" | "signal">;
  payload: Payload;
  /** Lets later actions go ahead while this one only waits. */
  leaveQueue(): void;
}

export type Actions<Names extends ActionName> = {
  [Name in Names]: (
    params: ActionParams<Name>,
    context: Context,
  ) => Promise<ActionResult<Name> | Reply<ActionResult<Name>>>;
};

/** Waits, unless the action is aborted first. */
export async function pause(ms: number, { channel }: Context): Promise<void> {
  await sleep(ms, undefined, { signal: channel.signal });
}
