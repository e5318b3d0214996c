import * as v from "valibot";
import { optionsOf } from "../../common/schemas.js";
import { guestPath, plainName } from "../../protocol/messages.js";
import { type LinkOptions, linkEntries } from "./link.js";

export type ConnectOptions = LinkOptions & (GuestAddress | DaemonAddress);

export interface DaemonAddress {
  /** The name of a computer that the daemon is running. */
  name: string;
  /** The daemon's socket. Default: `SANDCALL_SOCKET`, else daemon.sock in the state folder. */
  socket?: string;
}

export interface GuestAddress {
  /** The `ws://` or `wss://` address that `sandcall guest` printed. */
  url: string;
  /** The token that `sandcall guest` printed or was given. */
  token: string;
  /** PEM certificates to trust for `wss://`, instead of the public authorities. Default: those that Node trusts. */
  ca?: string;
}

export const connectOptions: v.GenericSchema<unknown, Partial<LinkOptions & GuestAddress & DaemonAddress>> = optionsOf({
  url: v.pipe(
    v.string(),
    v.regex(/^wss?:\/\/./, "expected an address that starts with ws:// or wss://"),
    v.excludes("#", 'an address cannot hold "#"'),
    v.url(),
  ),
  token: v.pipe(v.string(), v.regex(/^[ -~]*$/, "a token is printable ASCII on one line")),
  ca: v.string(),
  name: plainName,
  socket: guestPath,
  ...linkEntries,
});
