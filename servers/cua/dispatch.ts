// Parses a request, runs its command and serialises the reply, for both HTTP and WebSocket.
import * as v from "valibot";
import { performAction } from "../../agents/actions.js";
import { didYouMean } from "../../common/did-you-mean.js";
import { messageOf, SandboxError } from "../../common/errors.js";
import { formatBytes } from "../../protocol/limits.js";
import { type ClientState, type Command, MAX_MESSAGE_BYTES } from "./command.js";
import { elementCommands } from "./elements.js";
import { inputCommands } from "./input.js";
import { screenCommands } from "./screen.js";
import { systemCommands } from "./system.js";

export interface Request {
  command: string;
  params: Record<string, unknown>;
}

const COMMANDS = new Map(
  Object.entries({ ...systemCommands, ...inputCommands, ...screenCommands, ...elementCommands }),
);
const ALIASES = new Map(
  Object.entries({
    click: "left_click",
    tap: "left_click",
    type: "type_text",
    key: "press_key",
    shell: "run_command",
    exec: "run_command",
    read_file: "read_text",
    write_file: "write_text",
    ls: "list_dir",
    mkdir: "create_dir",
    rm: "delete_file",
    rmdir: "delete_dir",
  }),
);
const UNSUPPORTED = new Set([
  "diorama_cmd",
  "set_wallpaper",
  "multitouch_gesture",
  "get_desktop_state",
  "get_capture_scope_state",
  "escalate_capture_scope",
]);

export function tooLarge(what: "request" | "reply"): string {
  return `The ${what} is over the limit of ${formatBytes(MAX_MESSAGE_BYTES)}. Move large data in pieces: read_bytes takes offset and length, and write_bytes takes append.`;
}

export function failure(error: unknown): string {
  return JSON.stringify({ success: false, error: messageOf(error) });
}

export function parseRequest(message: Buffer): Request {
  const invalid = (text: string): SandboxError => new SandboxError("INVALID_ARGUMENT", text);
  if (message.length > MAX_MESSAGE_BYTES) throw invalid(tooLarge("request"));
  let parsed: Partial<Request> | null;
  try {
    parsed = JSON.parse(message.toString());
  } catch (error) {
    throw invalid(`Invalid JSON: ${messageOf(error)}`);
  }
  if (typeof parsed?.command !== "string" || !parsed.command) throw invalid("Command is required");
  const params = parsed.params ?? {};
  if (typeof params !== "object" || Array.isArray(params)) throw invalid("params must be an object");
  return { command: parsed.command, params };
}

/** Throws for a name that Cua does not have either. The returned function resolves to the reply's JSON, and never rejects. */
export function prepare({ command: given, params }: Request): (client: ClientState) => Promise<string> {
  const name = ALIASES.get(given) ?? given;
  if (UNSUPPORTED.has(name)) return async () => failure(`${name} is not supported by sandcall.`);
  const command = COMMANDS.get(name);
  if (!command) {
    const shown = name.slice(0, 100);
    const hint = didYouMean(shown, COMMANDS.keys());
    throw new SandboxError("NOT_FOUND", `Unknown command: ${shown}${hint && `.${hint}`}`);
  }
  return async (client) => {
    try {
      const reply = JSON.stringify({ success: true, ...((await command.run(name, params, client)) as object) });
      return Buffer.byteLength(reply) > MAX_MESSAGE_BYTES ? failure(tooLarge("reply")) : reply;
    } catch (error) {
      return failure(error);
    }
  };
}

/** Releases the keys and buttons that a client holds, the latest first. */
export async function release({ computer, held }: ClientState): Promise<void> {
  const releases = [...held.values()].reverse();
  held.clear();
  // A release fails only if the link or the desktop is gone, and then nothing is held any more.
  await Promise.allSettled(releases.map((action) => performAction(computer.desktop, action)));
}

/** The answer to `GET /commands`. */
export function catalogue(): object {
  const describe = ([name, command]: [string, Command]): [string, object] => {
    const params = Object.entries(command.params).map(([name, schema]) => ({
      name,
      required: schema.type !== "nullish",
      default: v.getDefault(schema) ?? null,
    }));
    const aliases = [...ALIASES].filter(([, target]) => target === name).map(([alias]) => alias);
    return [name, aliases.length > 0 ? { params, aliases } : { params }];
  };
  return { commands: Object.fromEntries([...COMMANDS].map(describe)), aliases: Object.fromEntries(ALIASES) };
}
