// @module-tag needs-local
// Elements through the command line, MCP, Cua's protocol and traces, on one computer of a daemon.
import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { Computer, serveCua } from "sandcall";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { CLI, useDaemonSockets } from "../../support/daemon.js";
import { hasProgram, missing } from "../../support/requirements.js";
import { hasElements, PATIENT } from "./support.js";

const hasZenity = !missing(hasProgram("zenity"), "zenity", "apt-get install zenity");
const LABEL = '<img src=x> "Yes"';
const { socket, folder, cli } = useDaemonSockets()();

describe.skipIf(!hasElements || !hasZenity)("elements for other programs", () => {
  let computer: Computer;
  const findEntry = () => computer.desktop.find({ role: "textbox" }, PATIENT);

  beforeAll(async () => {
    expect(await cli("start", "--desktop")).toMatchObject({ exitCode: 0 });
    computer = await Computer.connect({ name: "default", socket });
    const zenity = ["zenity", "--entry", "--title=Ask", "--text=City", "--entry-text=Oslo", `--ok-label=${LABEL}`];
    await computer.desktop.launch(zenity, { waitForWindow: true, ...PATIENT });
    await findEntry();
  });
  afterAll(() => computer?.stop());

  test("sandcall elements prints lines or JSON, and saves the picture", async () => {
    const { box, click } = await findEntry();
    const file = path.join(folder, "numbered.png");
    const { stdout } = await cli("elements", "--no-ocr", "--annotate", file);
    expect(stdout.split("\n")).toEqual([
      `[0] textbox "City" value="Oslo" (focused) at ${click.x},${click.y}`,
      expect.stringMatching(/^\[1\] button "Cancel" at /),
      expect.stringContaining(`[2] button ${JSON.stringify(LABEL)} at `),
    ]);
    expect(readFileSync(file).readUInt32BE(16)).toBe(1280);
    const { screenshot, boxes, ...rest } = JSON.parse((await cli("elements", "--json")).stdout);
    expect([Buffer.from(screenshot, "base64").readUInt32BE(16), boxes.length, rest]).toEqual([1280, 3, {}]);
    const corners = { x1: box.x, y1: box.y, x2: box.x + box.width, y2: box.y + box.height };
    expect(boxes[0]).toEqual({ id: 0, type: "textbox", label: "City", ...corners, click_x: click.x, click_y: click.y });
    expect((await cli("elements", "--annotate", "numbered.gif")).stderr).toContain("takes a .png file");
  });

  test("MCP lists, clicks by id or by label, and reads", async () => {
    const client = new Client({ name: "test", version: "1" });
    onTestFinished(() => client.close());
    const env = { ...process.env, SANDCALL_SOCKET: socket };
    await client.connect(
      new StdioClientTransport({ command: process.execPath, args: [CLI, "mcp"], env, stderr: "ignore" }),
    );
    const call = async (name: string, input = {}) =>
      (await client.callTool({ name, arguments: input })).content.map((part) =>
        part.type === "text" ? part.text : part.type,
      );
    expect(await call("click_element", { id: 0 })).toEqual([expect.stringContaining("Call list_elements")]);
    expect(await call("click_element", { id: 0, label: "City" })).toEqual([
      expect.stringContaining("Give an id, or else"),
    ]);
    expect(await call("list_elements")).toEqual([
      expect.stringMatching(/^\[0\] textbox "City".*\n\[1\] button "Cancel"/),
      "image",
    ]);
    for (const input of [{ id: 0 }, { label: "City" }]) {
      await computer.desktop.move(1, 1);
      expect(await call("click_element", { ...input, screenshot: false })).toEqual([
        expect.stringMatching(/^Clicked \[0\] textbox/),
      ]);
      expect(await computer.desktop.cursor()).toEqual((await findEntry()).click);
    }
    expect(await call("read_screen")).toEqual([`City\nOslo\nCancel ${LABEL}`]);
  });

  test("Cua's clients get a tree, and find an element in it", async () => {
    const server = await serveCua(computer, { port: 0 });
    onTestFinished(() => server.close());
    const send = async (command: string, params = {}) => {
      const request = {
        method: "POST",
        headers: { "X-API-Key": server.token },
        body: JSON.stringify({ command, params }),
      };
      return JSON.parse(
        (await (await fetch(`http://127.0.0.1:${server.port}/cmd`, request)).text()).replace("data: ", ""),
      );
    };
    const { box } = await findEntry();
    const entry = { role: "textbox", title: "City", value: "Oslo", position: { x: box.x, y: box.y } };
    expect((await send("get_accessibility_tree")).tree.children).toMatchObject([
      { role: "Window", title: "Ask", children: [entry, { title: "Cancel" }, { title: LABEL }] },
    ]);
    expect(await send("find_element", { value: "Oslo", role: null })).toMatchObject({ success: true, element: entry });
    expect(await send("find_element", { role: "button", title: "City" })).toEqual({
      success: false,
      error: "Element not found",
    });
  });

  test("a trace has the clicked element's role and label, and where the click went", async () => {
    const traces = path.join(folder, "traces");
    const { click } = await findEntry();
    await computer.task(
      "elements",
      async () => computer.desktop.click((await computer.desktop.elements()).elements[0]!),
      { trace: traces },
    );
    const lines = readFileSync(path.join(traces, readdirSync(traces)[0]!), "utf8")
      .trim()
      .split("\n");
    const [listing, clicked] = lines.map((line) => JSON.parse(line)).filter(({ type }) => type === "step");
    expect(listing.result.elements).toContain('[1] button "Cancel"');
    expect(clicked).toMatchObject({
      kind: "desktop.click",
      inputs: { element: { role: "textbox", label: "City" } },
      pointer: click,
    });
  });
});
