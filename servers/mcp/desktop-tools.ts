import * as z from "zod";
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
type Fields = Required<z.output<z.ZodObject<typeof fields>>>;

interface Action {
  needs?: (keyof Fields)[];
  takes?: (keyof Fields)[];
  /** It changes nothing on the screen. */
  isQuiet?: boolean;
  run(desktop: Desktop, input: Fields & { signal: AbortSignal }): Promise<unknown>;
}

const held = (keys: string | undefined): string[] | undefined => (keys === undefined ? undefined : [keys]);

const ACTIONS: Record<string, Action> = {
  click: {
    takes: ["x", "y", "button", "count", "keys"],
    run: (desktop, { x, y, keys, ...rest }) => desktop.click(x, y, { ...rest, keys: held(keys) }),
  },
  move: { needs: ["x", "y"], run: (desktop, { x, y, signal }) => desktop.move(x, y, { signal }) },
  drag: {
    needs: ["path"],
    takes: ["button", "keys"],
    run: (desktop, { path, keys, ...rest }) => desktop.drag(path, { ...rest, keys: held(keys) }),
  },
  scroll: {
    takes: ["dx", "dy", "x", "y", "keys"],
    run: (desktop, { keys, ...rest }) => desktop.scroll({ ...rest, keys: held(keys) }),
  },
  type: { needs: ["text"], run: (desktop, { text, signal }) => desktop.type(text, { signal }) },
  press: { needs: ["keys"], takes: ["count"], run: (desktop, { keys, ...rest }) => desktop.press(keys, rest) },
  launch: {
    needs: ["command"],
    run: (desktop, { command, signal }) => desktop.launch(command, { waitForWindow: true, signal }),
  },
  windows: { isQuiet: true, run: (desktop) => desktop.windows() },
  focus_window: { needs: ["id"], run: (desktop, { id }) => desktop.focusWindow(id) },
  close_window: { needs: ["id"], run: (desktop, { id }) => desktop.closeWindow(id) },
  cursor: { isQuiet: true, run: (desktop) => desktop.cursor() },
  read_clipboard: { isQuiet: true, run: (desktop) => desktop.readClipboard() },
  write_clipboard: { needs: ["text"], isQuiet: true, run: (desktop, { text }) => desktop.writeClipboard(text) },
};

function usage(name: string): string {
  const { needs = [], takes = [] } = ACTIONS[name] as Action;
  return `${name}(${[...needs, ...takes.map((field) => `${field}?`)].join(", ")})`;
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
    async ({ action, screenshot, ...input }, call) => {
      const { needs = [], takes = [], isQuiet, run } = ACTIONS[action] as Action;
      const missing = needs.find((field) => input[field] === undefined);
      const stray = Object.keys(input).find((field) => ![...needs, ...takes].includes(field as keyof Fields));
      if (missing ?? stray) {
        const fault = missing ? `needs ${missing}` : `does not take ${stray}`;
        throw new SandboxError("INVALID_ARGUMENT", `The action "${action}" ${fault}. Use ${usage(action)}.`);
      }
      const { signal } = call;
      const desktop = desktopOf(call);
      const result = await run(desktop, { ...(input as Fields), signal });
      call.reply.text(typeof result === "string" ? result : (JSON.stringify(result) ?? "Done."));
      if (!(screenshot ?? !isQuiet)) return;
      await desktop.waitUntilStill({ timeoutMs: 2000, signal }).catch((error: SandboxError) => {
        // A video never stands still.
        if (error.code !== "TIMEOUT") throw error;
      });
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

function desktopOf({ computer, desktopFailure }: ToolCall): Desktop {
  if (!desktopFailure) return computer.desktop;
  throw new SandboxError("UNAVAILABLE", `This computer has no desktop. Its operator can mend that: ${desktopFailure}`);
}
