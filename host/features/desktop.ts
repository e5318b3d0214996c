import type { ActionName } from "../../protocol/desktop/actions.js";
import { DesktopApi } from "../../protocol/desktop/api.js";
import type { Client } from "../link/client.js";
import type { ForwardOptions } from "./forward.js";

export interface ViewOptions extends ForwardOptions {
  /** Let the viewer use the pointer and the keyboard. Default false. */
  interactive?: boolean;
}

/** A page on the host's loopback that shows the desktop. */
export interface View extends AsyncDisposable {
  /** It holds the view's token: treat it as a password. */
  readonly url: string;
  /** Stops listening, and disconnects the viewers. */
  close(): Promise<void>;
}

const READS: readonly string[] = [
  "screenshot",
  "waitUntilStill",
  "size",
  "cursor",
  "readClipboard",
  "windows",
] satisfies ActionName[];

/** A computer's desktop, from the host. */
export class Desktop extends DesktopApi {
  readonly #client: Client;

  /** @internal */
  constructor(client: Client) {
    super((request, options) =>
      client.runAction(
        {
          kind: `desktop.${request.action}`,
          inputs: () => ({ ...(request.params as object), env: undefined }),
          readOnly: READS.includes(request.action),
        },
        () => client.withConnection(({ peer }) => peer.open("desktop", request, options).reply),
      ),
    );
    this.#client = client;
  }

  /** Serves a page where a person can watch the desktop, until it is closed or the computer stops. */
  async view(options: ViewOptions = {}): Promise<View> {
    return (await import("./view/index.js")).openView(this.#client, options);
  }
}
