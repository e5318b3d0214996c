import type { ActionName, ActionParams } from "../../protocol/desktop/actions.js";
import { DesktopApi } from "../../protocol/desktop/api.js";
import type { Client } from "../link/client.js";
import type { View, ViewOptions } from "./view/types.js";

export type { View, ViewOptions };

const READ_ONLY_ACTIONS: readonly string[] = [
  "screenshot",
  "waitUntilStill",
  "elements",
  "find",
  "text",
  "size",
  "cursor",
  "readClipboard",
  "windows",
] satisfies ActionName[];

/** Variables may hold secrets, and an element's reference means nothing to a reader. */
function recordedInputs(params: Partial<ActionParams<"click">>): object {
  const { element } = params;
  return { ...params, env: undefined, element: element && { role: element.role, label: element.label } };
}

/** A computer's desktop, from the host. */
export class Desktop extends DesktopApi {
  readonly #client: Client;

  /** @internal */
  constructor(client: Client) {
    super((request, options) =>
      client.runAction(
        {
          kind: `desktop.${request.action}`,
          inputs: () => recordedInputs(request.params as object),
          readOnly: READ_ONLY_ACTIONS.includes(request.action),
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
