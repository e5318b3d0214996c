import { once } from "node:events";
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { json } from "node:stream/consumers";
import { GUIAgent, UITarsModelVersion } from "@ui-tars/sdk";
import { execa } from "execa";
import { AnthropicComputer, OpenAIComputer, UITarsOperator } from "sandcall/agents";
import { beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { buildDeclarations } from "../../scripts/build/declarations.mjs";
import { hasBrowser, openPage, type Page } from "../support/browser.js";
import { targets, useComputer } from "../support/targets.js";

const BODY = `<textarea id="field" style="position:absolute;left:0;top:0;width:600px;height:200px"></textarea>
<div style="position:absolute;left:800px;top:600px;width:200px;height:100px;background:#f00"></div>
<script>
  for (const type of ["contextmenu", "mousedown", "mouseup"])
    addEventListener(type, (event) => (event.button || event.target !== field) && event.preventDefault());
</script>`;
/** Half of the screen's size, so the model's (x, y) is the screen's (2x + 1, 2y + 1). */
const HALF = { maxWidth: 640, settleMs: 0 };
const soon = <Value>(read: () => Promise<Value>) => expect.poll(read, { timeout: 30_000 });

function sizeOf(base64: string) {
  const png = Buffer.from(base64.replace("data:image/png;base64,", ""), "base64");
  return [png.readUInt32BE(16), png.readUInt32BE(20)];
}

/** A model on loopback, whose answers are a script's. */
async function scriptedModel(answer: (turn: number, request: never) => object) {
  const requests: { messages: unknown[] }[] = [];
  const server = createServer(async (request, response) => {
    const body = (await json(request)) as never;
    response.setHeader("content-type", "application/json").end(JSON.stringify(answer(requests.push(body) - 1, body)));
  }).listen(0, "127.0.0.1");
  onTestFinished(() => void server.close().closeAllConnections());
  await once(server, "listening");
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, requests };
}

describe.skipIf(!hasBrowser).each(targets.slice(0, 1))("model actions on $label", (target) => {
  const computer = useComputer(target, { desktop: { width: 1280, height: 800 } });
  let page: Page;
  const typed = () => page.evaluate<string>("field.value");
  const seen = (types: string[], ...fields: string[]) =>
    soon(async () => (await page.events(...types)).map((event) => fields.map((name) => event[name]).join(" ")));
  const scrolled = (axis: string) =>
    soon(async () => (await page.events("wheel")).reduce((sum, event) => sum + Number(event[axis]), 0));

  beforeAll(async () => {
    page = await openPage(computer(), BODY);
  });
  beforeEach(() => page.evaluate("field.value = ''; field.focus(); events.length = 0"));

  describe("OpenAI", () => {
    const run = (...actions: unknown[]) => new OpenAIComputer(computer(), HALF).run({ call_id: "c", actions });

    test("the definition and the screenshot have the scaled size", async () => {
      const screen = new OpenAIComputer(computer(), { maxHeight: 400 });
      expect(await screen.tool()).toEqual({ type: "computer" });
      expect(await screen.tool("computer_use_preview")).toMatchObject({ display_width: 640, display_height: 400 });
      const [reply, ...errors] = await screen.run({ call_id: "c", action: { type: "wait" } });
      expect([reply.call_id, sizeOf(reply.output.image_url), errors]).toEqual(["c", [640, 400], []]);
    });

    test("pointer actions land on the scaled points, with their keys", async () => {
      const path = [
        { x: 400, y: 200 },
        { x: 639, y: 300 },
      ];
      const reply = await run(
        { type: "click", button: "wheel", x: 350, y: 150, keys: ["SHIFT"] },
        { type: "double_click", x: 360, y: 160, keys: null },
        { type: "drag", path },
        { type: "scroll", x: 400, y: 200, scroll_x: 0, scroll_y: 180 },
        { type: "move", x: 10, y: 300, keys: ["SHIFT"] },
      );
      expect(reply.slice(1)).toEqual([]);
      await seen(["mousedown"], "x", "y", "button", "shiftKey").toEqual([
        "701 301 1 true",
        "721 321 0 false",
        "721 321 0 false",
        "801 401 0 false",
      ]);
      await scrolled("deltaY").toBe(360);
      await seen(["mousemove"], "x", "y", "shiftKey").toContain("21 601 true");
    });

    test("a batch stops at its first mistake, which the model is told", async () => {
      const [, error] = await run(
        { type: "type", text: "é" },
        { type: "keypress", keys: ["A"] },
        { type: "keypress", keys: ["ENTR"] },
        { type: "type", text: "never" },
      );
      expect(error?.content).toMatch(/Action 3 of 4 failed.*Unknown key "ENTR"/);
      await run({ type: "type", text: "." });
      await soon(typed).toBe("éa.");
    });

    test.each([
      [{ type: "clik" }, 'Did you mean "click"?'],
      [{ type: "constructor" }, "Unknown action"],
      [null, "No action was named"],
      [{ type: "click", x: 1 }, "click, at y: it is missing"],
      [{ type: "click", x: 640, y: 0 }, "Use x from 0 to 639"],
      [{ type: "drag", path: [] }, "at least two points"],
    ])("%j is answered with a screenshot and an error", async (action, text) => {
      const [output, error] = await run(action);
      expect(sizeOf(output.output.image_url)).toEqual([640, 400]);
      expect(error?.content).toContain(text);
    });

    test("nothing is done until every safety check is acknowledged", async () => {
      const screen = new OpenAIComputer(computer(), HALF);
      const checks = [{ id: "1" }, { id: "2", message: "A bank's site" }];
      const call = { call_id: "c", action: { type: "type", text: "x" }, pending_safety_checks: checks };
      const refusal = { code: "UNAUTHORIZED", message: expect.stringContaining("A bank's site") };
      await expect(screen.run(call)).rejects.toMatchObject(refusal);
      await expect(screen.run(call, { acknowledged: [{ id: "1" }] })).rejects.toMatchObject(refusal);
      expect((await screen.run(call, { acknowledged: checks }))[0].acknowledged_safety_checks).toEqual(checks);
      await run({ type: "type", text: "." });
      await soon(typed).toBe("x.");
    });
  });

  describe("Anthropic", () => {
    const run = (input: unknown, options = {}) =>
      new AnthropicComputer(computer(), HALF).run({ id: "t", name: "computer", input }, options);
    const member = (name: string, input: unknown, options = {}) =>
      new AnthropicComputer(computer(), HALF).run({ id: "t", name, toolset_name: "computer", input }, options);
    const done = async (name: string, input = {}) =>
      expect(await member(name, input)).toEqual({
        type: "tool_result",
        tool_use_id: "t",
        toolset_name: "computer",
        content: [{ type: "text", text: "OK" }],
      });
    const imageOf = ({ content: [block] }: Awaited<ReturnType<typeof run>>) =>
      block?.type === "image" ? block.source.data : "";

    test("the single tool answers with a screenshot of the defined size", async () => {
      const tool = await new AnthropicComputer(computer(), HALF).tool("computer_20251124");
      expect(tool).toMatchObject({ display_width_px: 640, display_height_px: 400, enable_zoom: true });
      expect(sizeOf(imageOf(await run({ action: "mouse_move", coordinate: [333, 222] })))).toEqual([640, 400]);
      expect(await computer().desktop.cursor()).toEqual({ x: 667, y: 445 });
      expect((await run({ action: "cursor_position" })).content).toEqual([{ type: "text", text: "X=333,Y=222" }]);
    });

    test("pointer actions", async () => {
      await done("right_click", { coordinate: [350, 150], text: "shift" });
      await done("middle_click", { coordinate: null, text: null });
      await done("left_click_drag", { coordinate: [400, 200] });
      await done("left_click_drag", { start_coordinate: [410, 210], coordinate: [420, 220] });
      await done("left_mouse_down");
      await done("left_mouse_up");
      await done("scroll", { scroll_direction: "up", scroll_amount: 2 });
      await seen(["mousedown", "mouseup"], "x", "button", "shiftKey").toEqual([
        ...["701 2 true", "701 2 true", "701 1 false", "701 1 false"],
        ...[701, 801, 821, 841, 841, 841].map((x) => `${x} 0 false`),
      ]);
      await scrolled("deltaY").toBe(-240);
    });

    test("keys, and clicks that select", async () => {
      await done("type", { text: "one two" });
      await done("triple_click", { coordinate: [5, 5] });
      await done("type", { text: "你好 abc" });
      await done("key", { text: "BackSpace", repeat: 2 });
      await done("hold_key", { text: "shift", duration: 0.01 });
      await done("wait", { duration: 0 });
      await soon(typed).toBe("你好 a");
    });

    test("zoom enlarges the region that the model means", async () => {
      const data = imageOf(await member("zoom", { region: [400, 300, 500, 350] }));
      expect(sizeOf(data)).toEqual([640, 320]);
      const colours = await page.evaluate(`(async () => {
        const image = await createImageBitmap(await (await fetch("data:image/png;base64,${data}")).blob());
        const canvas = new OffscreenCanvas(640, 320).getContext("2d");
        canvas.drawImage(image, 0, 0);
        return [...new Set(new Uint32Array(canvas.getImageData(0, 0, 640, 320).data.buffer))];
      })()`);
      expect(colours).toEqual([0xff0000ff]);
    });

    test.each([
      [{ action: "left_clik" }, 'Did you mean "left_click"?'],
      ["click", "No action was named"],
      [{ action: "double_click", coordinate: "1,2" }, "expected [x, y]"],
      [{ action: "left_click", coordinate: [0, 400] }, "y from 0 to 399"],
      [{ action: "zoom", region: [9, 9, 1, 1] }, "x0 < x1 <= 640"],
      [{ action: "wait", duration: 1e9 }, "at most 300 seconds"],
      [{ action: "type" }, "type, at text: it is missing"],
    ])("%j is a tool error", async (input, text) => {
      expect(await run(input)).toMatchObject({ is_error: true, content: [{ text: expect.stringContaining(text) }] });
    });

    test("an action after a failed one is skipped", async () => {
      const earlier = [await member("left_click", { coordinate: [-1, 0] })];
      expect(await member("type", { text: "never" }, { earlier })).toMatchObject({ is_error: true });
      await done("type", { text: "." });
      await soon(typed).toBe(".");
    });

    test("the caller's mistakes and aborts are thrown, not told to the model", async () => {
      const wait = { action: "wait", duration: 100 };
      await expect(run(wait, { signal: AbortSignal.abort() })).rejects.toMatchObject({ code: "ABORTED" });
      await expect(run(wait, { thougt: "" })).rejects.toThrow('Did you mean "thought"?');
      expect(() => new AnthropicComputer(computer().desktop as never)).toThrow("expected a computer");
    });
  });

  test("UI-TARS's agent clicks where a 1.5 model means, given its version", async () => {
    const script = ["click(start_box='(644,406)')", "finished()"];
    const { url } = await scriptedModel((turn) => ({
      choices: [{ message: { role: "assistant", content: `Thought: Go.\nAction: ${script[turn]}` } }],
    }));
    await new GUIAgent({
      operator: new UITarsOperator(computer(), { settleMs: 0 }),
      model: { baseURL: url, apiKey: "none", model: "scripted" },
      uiTarsVersion: UITarsModelVersion.V1_5,
      logger: { log() {}, info() {}, warn() {}, error() {} },
    }).run("Click the centre.");
    await seen(["mousedown"], "x", "y").toEqual(["640 400"]);
  });

  test("UI-TARS's agent types into a window, and its model hears of mistakes", async () => {
    const script = [
      "left_double(start_box='[600, 500, 700, 600]')",
      "right_single(start_box='(750,500)')",
      "drag(start_box='(600,400)', end_box='(700,450)')",
      "scroll(start_box='(600,400)', direction='down')",
      "clack(start_box='(1,1)')",
      "click(start_box='(2000,1)')\n\nright_single(start_box='(900,900)')",
      "click(start_box='(100,100)')\n\ntype(content='old')\n\nhotkey(key='ctrl a')",
      String.raw`type(content='Grüße, 世界\n')`,
      "finished()",
    ];
    const { url, requests } = await scriptedModel((turn) => ({
      choices: [{ message: { role: "assistant", content: `Thought: Step ${turn}.\nAction: ${script[turn]}` } }],
    }));
    await page.evaluate("field.blur()");
    const operator = new UITarsOperator(computer(), { ...HALF, maxWidth: 160 });
    const errors: unknown[] = [];
    await new GUIAgent({
      operator,
      onData: operator.onData,
      onError: ({ error }) => errors.push(error),
      model: { baseURL: url, apiKey: "none", model: "scripted" },
      logger: { log() {}, info() {}, warn() {}, error() {} },
    }).run("Write a greeting.");

    expect([errors, requests.length]).toEqual([[], script.length]);
    await soon(typed).toBe("Grüße, 世界\n");
    await seen(["mousedown"], "x", "y", "button").toEqual([
      "832 440 0",
      "832 440 0",
      "960 400 2",
      "768 320 0",
      "128 80 0",
    ]);
    await scrolled("deltaY").toBe(600);
    const heard = JSON.stringify(requests.at(-1));
    expect(heard).toContain("Look again after 5 seconds");
    expect(heard).toMatch(/Error: Unknown action \\"clack\\".*Error: click, at start_box: the box is off the screen/);
  });
});

test("the published types fit the vendors' SDKs, and import none of them", async () => {
  const project = mkdtempSync(join(tmpdir(), "sandcall-agents-"));
  onTestFinished(() => rmSync(project, { recursive: true }));
  const tsc = (cwd: string, flags: string, ...args: string[]) =>
    execa("node", [resolve("node_modules/typescript/bin/tsc"), ...flags.split(" "), ...args], { cwd, reject: false });
  const types = join(project, "dist/types");
  buildDeclarations(join(project, "dist"));
  const files = ["test/agents/vendor-types.ts", "examples/agent-loop.ts"];
  for (const file of ["package.json", ...files]) cpSync(file, join(project, file));
  symlinkSync(resolve("node_modules"), join(project, "node_modules"));

  const flags = "--noEmit --strict --skipLibCheck --module nodenext --target es2022 --types node";
  expect(await tsc(project, flags, ...files)).toMatchObject({ stdout: "", exitCode: 0 });
  const declarations = readdirSync(join(types, "agents"), { recursive: true, encoding: "utf8" });
  for (const name of declarations.filter((each) => each.endsWith("ts")))
    expect(readFileSync(join(types, "agents", name), "utf8")).not.toMatch(/["'](openai|@anthropic-ai|@ui-tars)/);
});
