import * as z from "zod";
import { changesScreen, type DesktopAction, performAction, settle } from "../../agents/actions.js";
import { SandboxError } from "../../common/errors.js";
import type { Desktop } from "../../host/index.js";
import { MAX_IMAGE_BYTES } from "./reply.js";
import { READ_ONLY, type Tool, type ToolCall, tool } from "./tool.js";

const fields = {
  x: z.number().optional().describe("Pixels from the left of the screenshot"),
  y: z.number().optional().describe("Pixels from its top"),
  button: z.enum(["left", "middle", "right", "back", "forward"]).optional(),
  count: z.int().optional().describe("2 for a double click"),
  keys: z.string().optional().describe('A key or chord to press, such as "Enter" or "ctrl+c", or to hold meanwhile'),
  path: z.array(z.strictObject({ x: z.number(), y: z.number() })).optional(),
  dx: z.number().optional().describe("Notches of the wheel; positive is right"),
  dy: z.number().optional().describe("Notches of the wheel; positive is down"),
  text: z.string().optional(),
  command: z.string().optional().describe("A shell line that opens a window"),
  id: z.int().optional().describe("A window's id"),
};
type Fields = z.output<z.ZodObject<typeof fields>>;

/** The tool's fields have the names of the action's. */
interface Row {
  action: Pick<DesktopAction, "type"> & { waitForWindow?: true };
  needs?: (keyof Fields)[];
  takes?: (keyof Fields)[];
}

const ACTIONS: Record<string, Row> = {
  click: { action: { type: "click" }, takes: ["x", "y", "button", "count", "keys"] },
  move: { action: { type: "move" }, needs: ["x", "y"] },
  drag: { action: { type: "drag" }, needs: ["path"], takes: ["button", "keys"] },
  scroll: { action: { type: "scroll" }, takes: ["dx", "dy", "x", "y", "keys"] },
  type: { action: { type: "type" }, needs: ["text"] },
  press: { action: { type: "press" }, needs: ["keys"], takes: ["count"] },
  launch: { action: { type: "launch", waitForWindow: true }, needs: ["command"] },
  windows: { action: { type: "windows" } },
  focus_window: { action: { type: "focusWindow" }, needs: ["id"] },
  close_window: { action: { type: "closeWindow" }, needs: ["id"] },
  cursor: { action: { type: "cursor" } },
  read_clipboard: { action: { type: "readClipboard" } },
  write_clipboard: { action: { type: "writeClipboard" }, needs: ["text"] },
};

function usage(name: string): string {
  const { needs = [], takes = [] } = ACTIONS[name] as Row;
  return `${name}(${[...needs, ...takes.map((field) => `${field}?`)].join(", ")})`;
}

function translate(name: string, input: Fields): DesktopAction {
  const { action, needs = [], takes = [] } = ACTIONS[name] as Row;
  const missing = needs.find((field) => input[field] === undefined);
  const stray = Object.keys(input).find((field) => ![...needs, ...takes].includes(field as keyof Fields));
  if (missing ?? stray) {
    const fault = missing ? `needs ${missing}` : `does not take ${stray}`;
    throw new SandboxError("INVALID_ARGUMENT", `The action "${name}" ${fault}. Use ${usage(name)}.`);
  }
  return { ...action, ...input, ...(input.keys !== undefined && { keys: [input.keys] }) } as DesktopAction;
}

export const desktopTools: Tool[] = [
  tool("screenshot", { description: "See the desktop.", input: {}, annotations: READ_ONLY }, (_, call) => show(call)),
  // One flat object, since several model APIs refuse a union at the top of a tool's schema.
  tool(
    "desktop",
    {
      description: `Use the desktop's pointer, keyboard and windows. Actions: ${Object.keys(ACTIONS).map(usage).join(", ")}.`,
      input: {
        action: z.enum(Object.keys(ACTIONS)),
        ...fields,
        screenshot: z.boolean().optional().describe("Return a screenshot too. Default: if the action can change it"),
      },
    },
    async ({ action: name, screenshot, ...input }, call) => {
      const action = translate(name, input);
      const { signal } = call;
      const desktop = desktopOf(call);
      const result = await performAction(desktop, action, signal);
      call.reply.text(typeof result === "string" ? result : (JSON.stringify(result) ?? "Done."));
      if (!(screenshot ?? changesScreen(action))) return;
      await settle(desktop, { timeoutMs: 2000, signal });
      await show(call);
    },
  ),
];

async function show(call: ToolCall): Promise<void> {
  const { reply, signal } = call;
  const desktop = desktopOf(call);
  const [png, { width, height }] = await Promise.all([desktop.screenshot({ signal }), desktop.size()]);
  reply.text(`The screen is ${width}x${height}.`);
  if (png.length <= MAX_IMAGE_BYTES) reply.image(png);
  else reply.image(await desktop.screenshot({ format: "jpeg", signal }), "jpeg");
}

export function desktopOf({ computer, desktopFailure }: ToolCall): Desktop {
  if (!desktopFailure) return computer.desktop;
  throw new SandboxError("UNAVAILABLE", `This computer has no desktop. Its operator can mend that: ${desktopFailure}`);
}
