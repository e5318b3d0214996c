import type { Command } from "commander";
import * as v from "valibot";
import { MODEL_KINDS } from "../agents/models/kinds.js";
import { validate } from "../common/validate.js";
import { count, durationMs, port as portSchema } from "../protocol/messages.js";
import type { FixedOptions } from "../servers/agent-ui/controller.js";
import { settingsSchema } from "../servers/agent-ui/schemas.js";
import { serveAgentUi } from "../servers/agent-ui/server.js";
import { Store } from "../servers/agent-ui/store.js";
import type { Settings } from "../servers/agent-ui/types.js";
import { addConnectFlags } from "./connect.js";
import { interrupted } from "./interrupted.js";
import { addModelFlags } from "./model-flags.js";
import { newCommand, print } from "./output.js";
import { numberFlag } from "./start-flags.js";
import { addEnvNameFlag, type ComputerFlags, withComputer } from "./use.js";

interface UiFlags extends ComputerFlags, FixedOptions, Partial<Omit<Settings, "baseURL" | "snapshot">> {
  baseUrl?: string;
  port?: number;
}

const limits = v.partial(v.object({ port: portSchema, maxTokens: count, timeoutMs: durationMs }));
const kindAndName = v.optional(
  v.pipe(
    v.string(),
    v.regex(
      new RegExp(`^(${MODEL_KINDS.join("|")})/.`),
      `expected KIND/NAME, with a kind of ${MODEL_KINDS.join(", ")}`,
    ),
  ),
);

export function uiCommand(): Command {
  const command = newCommand("ui", "serve a page on which to give a model tasks and watch it, until Ctrl+C")
    .option("--port <number>", "the port on this machine's loopback (default: a free one)", numberFlag)
    .option("--model <kind/name>", `the kinds are ${MODEL_KINDS.join(", ")} (default: the last one used)`);
  return addConnectFlags(addEnvNameFlag(addModelFlags(command))).action(serveUi);
}

async function serveUi(flags: UiFlags): Promise<void> {
  const store = new Store();
  const settings = settingsOf(flags, store.readSettings());
  const { envName, trace } = flags;
  const options = { ...validate(limits, flags, "the flags"), store, settings, envName, trace };
  await withComputer({ desktop: true, ...flags }, async (computer) => {
    await using ui = await serveAgentUi(computer, options);
    const stop = interrupted();
    console.error("Open this address, and keep it as you would a password. Ctrl+C ends the page and its run.");
    print(flags, { url: ui.url }, ui.url);
    await stop;
  });
}

/** Flags override what was remembered. Another model does not inherit the last one's server, which would get its key. */
function settingsOf(flags: UiFlags, last: Settings): Settings {
  const model = validate(kindAndName, flags.model, "--model") ?? last.model;
  const server = model === last.model ? last : { baseURL: "", toolVersion: "" };
  const { baseUrl: baseURL = server.baseURL, toolVersion = server.toolVersion } = flags;
  const { instructions = last.instructions, maxSteps = last.maxSteps } = flags;
  return validate(settingsSchema, { ...last, model, baseURL, toolVersion, instructions, maxSteps }, "the flags");
}
