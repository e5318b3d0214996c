import { noDesktop, SandboxError } from "../common/errors.js";
import { joinStreams } from "../common/join-streams.js";
import type { Channel } from "../protocol/link/channel.js";
import { LaneId, type Link } from "../protocol/link/frames.js";
import { type ChannelOf, type Handlers, type Params, Peer, type Result } from "../protocol/link/peer.js";
import { type GuestMethods, guestMethods, hostMethods } from "../protocol/messages.js";
import { PACKAGE_VERSION, PROTOCOL_VERSION } from "../protocol/version.js";
import { runCommand } from "./commands.js";
import { dialLoopback } from "./dial.js";
import { fileHandlers } from "./files.js";
import type { Guest } from "./guest.js";
import type { HostPeer } from "./host-peer.js";
import { interpreterHandlers } from "./interpreters/index.js";
import { acceptLink } from "./upgrade.js";
import { CallRouter } from "./workers/router.js";

/** Serves one link. The `owner` is the host that started the guest; it alone may configure it. */
export function serve(guest: Guest, link: Link, { owner }: { owner: boolean }): HostPeer {
  const handlers = {} as Handlers<GuestMethods>;
  for (const name of Object.keys(guestMethods) as (keyof GuestMethods)[]) {
    handlers[name] = () => {
      throw new SandboxError("INVALID_ARGUMENT", `"${name}" came before "hello", which must be the first request.`);
    };
  }
  handlers.hello = async ({ protocol, version, settings }) => {
    if (protocol !== PROTOCOL_VERSION) {
      throw new SandboxError(
        "UNAVAILABLE",
        `The guest is sandcall ${PACKAGE_VERSION} (protocol ${PROTOCOL_VERSION}) and the host is ${version} ` +
          `(protocol ${protocol}). Use the same release on both.`,
      );
    }
    if (owner && settings) await guest.configure(settings, peer);
    Object.assign(handlers, handlersAfterHello(guest, peer));
    return { id: guest.id };
  };
  const peer: HostPeer = new Peer({
    link,
    opener: false,
    serves: guestMethods,
    handlers,
    calls: hostMethods,
    closedError: (reason) => new SandboxError("DISCONNECTED", `The link to the host is gone: ${reason}.`),
  });
  return peer;
}

function handlersAfterHello(guest: Guest, host: HostPeer): Omit<Handlers<GuestMethods>, "hello"> {
  const router = new CallRouter(guest, host);
  return {
    call: (params, channel, payload) => router.route(params, channel, payload),
    exec: (params, channel) => runCommand(guest, params, channel),
    install: (params, channel) => install(guest, params, channel),
    listEnvs: () => guest.environments.list(),
    removeEnv: ({ env }) => guest.environments.remove(env),
    session: (_, channel) => serveNested(guest, channel),
    dial: ({ port }, channel) => dialLoopback(port, channel),
    vnc: ({ interactive }, channel) => guest.desktop?.serveVnc(interactive, channel) ?? Promise.reject(noDesktop()),
    desktop: guest.desktop?.serve(host.closed) ?? (() => Promise.reject(noDesktop())),
    ...fileHandlers(guest),
    ...interpreterHandlers(guest, host.closed),
  };
}

/** Serves another link, tunnelled through this one. As with any link, what its host started ends when it closes. */
function serveNested(guest: Guest, channel: Channel): Promise<void> {
  const lane = channel.lane(LaneId.bytes);
  const stream = joinStreams(lane.readable(), lane.writable()).on("error", () => {});
  channel.onCancel(() => stream.destroy());
  acceptLink(stream, (link) => serve(guest, link, { owner: false }));
  return new Promise((resolve) => stream.once("close", resolve));
}

type Install = GuestMethods["install"];

async function install(guest: Guest, params: Params<Install>, channel: ChannelOf<Install>): Promise<Result<Install>> {
  const { grant, ...request } = params;
  if (grant) await guest.requirePids("node");
  return guest.environments.install({
    ...request,
    signal: channel.signal,
    onLine: (line) => channel.emit({ line }),
    network: grant && (() => guest.network.openGrant(grant)),
  });
}
