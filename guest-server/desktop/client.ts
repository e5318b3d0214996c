// `sandcall/guest`: the desktop, for a function or a program inside the computer.
import { connect } from "node:net";
import { noDesktop, SandboxError } from "../../common/errors.js";
import { DesktopApi, type SendAction } from "../../protocol/desktop/api.js";
import { Peer } from "../../protocol/link/peer.js";
import { SocketLink } from "../../protocol/link/socket-link.js";
import { desktopMethods } from "../../protocol/messages.js";

let peer: Peer<Record<never, never>, typeof desktopMethods> | undefined;

const send: SendAction = async (request, options) => {
  const path = process.env.SANDCALL_DESKTOP;
  if (!path) throw noDesktop(" On the host, use computer.desktop: sandcall/guest works only inside a computer.");
  if (!peer?.isOpen) {
    const socket = connect(path);
    peer = new Peer({
      link: new SocketLink(socket),
      opener: true,
      serves: {},
      handlers: {},
      calls: desktopMethods,
      closedError: () => new SandboxError("UNAVAILABLE", "The link to the computer's desktop has closed."),
      // An idle link neither keeps a program alive nor counts as a call's leftover activity.
      onBusy: (busy) => socket[busy ? "ref" : "unref"](),
    });
  }
  return peer.open("desktop", request, options).reply;
};

/** The desktop of the computer that this code runs in. */
export const desktop: DesktopApi = new DesktopApi(send);
