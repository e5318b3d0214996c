// The loop on a real form in Chromium. Each mock model finds its targets in what it was sent.
import type { AgentRun } from "sandcall/agents";
import { beforeAll, beforeEach, describe, expect, test, vi } from "vitest";
import { hasBrowser, openPage, type Page } from "../support/browser.js";
import { agentsOn, eventsOf } from "../support/models/agent.js";
import { type Answer, type Seen, script } from "../support/models/server.js";
import { findColour, findElement } from "../support/models/sight.js";
import { targets, useComputer } from "../support/targets.js";

const [FIELD, SEND, SENT] = [0xffee00, 0x0044ff, 0x00cc44];
const BODY = `<style>* { caret-color: transparent } form > * { position: absolute; width: 200px; height: 60px; border: 0 }</style>
<form onsubmit="sent = field.value; receipt.hidden = false; return false">
  <input id="field" aria-label="Total" autocomplete="off" style="background: #ffee00">
  <button id="send" style="background: #0044ff">Send</button>
  <a id="receipt" href="#" hidden style="background: #00cc44; left: 20px; top: 700px">Receipt</a>
</form>`;
const soon = <Value>(read: () => Promise<Value>) => expect.poll(read, { timeout: 30_000 });
const lastNumber = ({ news }: Seen) => /^\d+$/m.exec(news)?.[0] ?? "none";
const COMPUTE: Answer = { calls: [["python", { code: "sum(range(101))" }]] };

describe.skipIf(!hasBrowser).each(targets.slice(0, 1))("an agent on the desktop of $label", (target) => {
  const computer = useComputer(target, { desktop: { width: 1280, height: 800 } });
  const agentOf = agentsOn(computer, { maxWidth: 640 });
  let page: Page;
  let layout = 0;
  const typed = () => page.evaluate<string>("field.value");
  /** The form is somewhere else each time, so no fixed point can hit it. */
  async function moveForm() {
    const shift = (++layout * 137) % 500;
    await page.evaluate(`field.style.left = "${300 + shift}px"; field.style.top = "${50 + shift / 2}px";
      send.style.left = "${1000 - shift}px"; send.style.top = "${400 + shift / 2}px";
      new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)))`);
    await computer().desktop.waitUntilStill({ stillMs: 200 });
  }
  /** The last step of each form: a model says that it is done only if it sees the receipt. */
  const whenSent = (answer: Answer) => async (seen: Seen) => {
    findColour(seen, SENT);
    return answer;
  };

  beforeAll(async () => {
    page = await openPage(computer(), BODY);
  });
  beforeEach(async () => {
    await page.evaluate("field.value = sent = ''; field.blur(); receipt.hidden = true; events.length = 0");
    await moveForm();
  });

  const claudeClick = (seen: Seen, colour: number) => {
    const { x, y } = findColour(seen, colour);
    return { action: "left_click", coordinate: [x, y] };
  };
  const openAIClick = (seen: Seen, colour: number) => {
    const { x, y } = findColour(seen, colour);
    return { type: "click", button: "left", x, y };
  };

  test.each([
    ["anthropic", "claude-sonnet-5", "computer_toolset_20260801"],
    ["anthropic", "claude-sonnet-4-5", "computer_20250124"],
    ["openai", "gpt-test", "computer"],
    ["openai", "computer-use-preview", "computer_use_preview"],
  ] as const)("%s/%s works out a total in Python, and sends it in the form", async (kind, name, tool) => {
    const click = kind === "openai" ? openAIClick : claudeClick;
    const fill = (seen: Seen) => ({
      thought: "Fill it in.",
      actions: [click(seen, FIELD), { [kind === "openai" ? "type" : "action"]: "type", text: lastNumber(seen) }],
    });
    const policy = script(COMPUTE, fill, (seen) => ({ actions: [click(seen, SEND)] }), whenSent({ text: "Sent." }));
    const { agent, model } = await agentOf(kind, policy, {}, { name });
    const events = await eventsOf(agent.run("Send the sum of 1 to 100."));
    expect([events.at(-1), await page.evaluate("sent")]).toMatchObject([{ status: "done", text: "Sent." }, "5050"]);
    expect(model.requests[0]?.tools).toEqual([
      tool,
      "python",
      "shell",
      "read_file",
      "write_file",
      "launch",
      "ask_user",
    ]);
    const [{ x, y } = { x: 0, y: 0 }] = await page.events("mousedown");
    expect(events.find((event) => event.type === "action" && event.desktop)).toMatchObject({
      desktop: { type: "click", x, y },
    });
    expect(events.find(({ type }) => type === "screenshot")).toMatchObject({ width: 640, height: 400 });
    expect((await agent.run("Anything else?").result).status).toBe("done");
  });

  test.each([
    ["UI-TARS-7B-DPO", [1000, 1000], (x: number, y: number) => `start_box='<|box_start|>(${x},${y})<|box_end|>'`],
    ["UI-TARS-1.5-7B", [644, 392], (x: number, y: number) => `point='<point>${x} ${y}</point>'`],
  ] as const)("%s sends the form, in its own coordinates", async (name, [columns, rows], write) => {
    const click = (colour: number) => (seen: Seen) => {
      const { x, y, width, height } = findColour(seen, colour);
      return `click(${write(Math.round((x / width) * columns), Math.round((y / height) * rows))})`;
    };
    const act = (action: (seen: Seen) => string) => (seen: Seen) => ({
      text: `Thought: Next.\nAction: ${action(seen)}`,
    });
    const policy = script(
      act(() => String.raw`python(code='n = sum(range(101))\nn')`),
      act((seen) => `${click(FIELD)(seen)}\n\ntype(content='${lastNumber(seen)}, it's (all)')`),
      { text: "I should press the button." },
      act(click(SEND)),
      whenSent({ text: "Thought: It is sent.\nAction: finished(content='Sent.')" }),
      { text: "Thought: Which account?\nAction: call_user()" },
    );
    const { agent, model } = await agentOf("ui-tars", policy, {}, { name });
    expect(await agent.run("Send the sum.").result).toMatchObject({ status: "done", text: "Sent." });
    expect(await page.evaluate("sent")).toBe("5050, it's (all)");
    expect(model.requests[0]?.news).toMatch(/## User Instruction\nSend the sum.$/);
    expect(model.requests[3]?.news).toContain("could not be read");
    expect(await agent.run("Pay.").result).toMatchObject({ status: "needs_user", text: "Which account?" });
  });

  const field = (seen: Seen) => findElement(seen, 'textbox "Total"');
  const send = (seen: Seen) => findElement(seen, 'button "Send"');

  test("a compatible model sends the form with tool calls, by its elements' numbers", async () => {
    const policy = script(
      COMPUTE,
      (seen) => ({ actions: [{ action: "type", element_id: field(seen), text: lastNumber(seen) }] }),
      async (seen) => {
        await moveForm();
        return { actions: [{ action: "click", element_id: send(seen) }] };
      },
      ({ news }) => ({ text: /link "(.*)"/.exec(news)?.[1] }),
    );
    const { agent, model } = await agentOf("compatible", policy, {}, { maxImages: 1 });
    expect(await agent.run("Send the sum.").result).toMatchObject({ status: "done", text: "Receipt" });
    expect(await page.evaluate("sent")).toBe("5050");
    expect(model.rejections).toEqual([expect.stringContaining("At most 1 image")]);
    expect(JSON.stringify(model.requests.at(-1)?.body).match(/Elements on the screen/g)).toHaveLength(1);
  });

  test("an untidy model with no tools or sight sends the form, and is told what could not be read", async () => {
    const policy = script(
      { text: "I will click the field." },
      { text: '{"action":"type","text":"half' },
      { text: '{"action":"click","element_id":999}' },
      (seen) => ({
        text: `<think>The field.</think>\`\`\`json\n{action: 'Left-Click', id: '[${field(seen)}]',}\n\`\`\``,
      }),
      { text: '<tool_call>{"name":"python","arguments":{"code":"6 * 7"}}</tool_call>' },
      (seen) => ({
        text: `[{"action":"type","text":${/Result: (\d+)/.exec(seen.news)?.[1]}}, {"action":"click","element_id":${send(seen)}}]`,
      }),
      { text: 'Finished. {"action":"done","text":"Sent {it}."}' },
    );
    const { agent, model } = await agentOf("compatible", policy, {}, { tools: false, maxImages: 0 });
    expect(await agent.run("Send it.").result).toMatchObject({ status: "done", text: "Sent {it}." });
    expect(await page.evaluate("sent")).toBe("42");
    expect(
      model.requests
        .slice(1, 4)
        .map(({ news }) => news)
        .join(),
    ).toMatch(/No action was found.*could not be read.*no element 999/s);
  });

  test("UI-TARS 1.5's centre of a 1280×800 screen is (644, 406)", async () => {
    const policy = script({ text: "Action: click(start_box='(644,406)')" }, { text: "finished()" });
    const { agent } = await agentOf("ui-tars", policy, { toolVersion: "1.5", maxWidth: 1280, settleMs: 0 });
    await agent.run("Click the centre.").result;
    await soon(() => page.events("mousedown")).toMatchObject([{ x: 640, y: 400 }]);
  });

  test("after a failed action, the turn's other actions are skipped, but its code runs", async () => {
    const actions = [
      { action: "left_click", coordinate: [9000, 0] },
      { action: "type", text: "never" },
    ];
    const { agent, model } = await agentOf("anthropic", script({ actions, ...COMPUTE }));
    await agent.run("Go.").result;
    expect(model.requests[1]?.news).toMatch(
      /off the screen.*\nNot executed: an earlier computer action in this turn failed\.\n5050$/,
    );
    expect(await page.events("keydown")).toEqual([]);
  });

  test("a safety check is refused without approve, and acknowledged with it", async () => {
    const checks = [{ id: "c1", code: "malicious_instructions", message: "The page gives orders." }];
    const risky = (seen: Seen) => ({ thought: "Risky.", checks, actions: [openAIClick(seen, SEND)] });
    const without = await agentOf("openai", script(risky));
    expect(await without.agent.run("Go.").result).toMatchObject({
      status: "refused",
      text: expect.stringContaining("gives orders"),
    });
    expect((await without.agent.run("Leave it.").result).status).toBe("done");
    expect(await page.events("mousedown")).toEqual([]);

    const approve = vi.fn(async (_: unknown) => true);
    const { agent } = await agentOf("openai", script(risky, whenSent({ text: "Sent." })), { approve });
    expect((await agent.run("Go.").result).text).toBe("Sent.");
    expect(approve.mock.calls).toMatchObject([
      [{ checks: [{ code: "malicious_instructions" }], actions: [{ name: "click" }] }, {}],
    ]);
  });

  test("a pause drops the stale plan, and the model goes on from a new screenshot", async () => {
    let run: AgentRun;
    const stale = async (seen: Seen) => {
      await run.pause();
      return { actions: [openAIClick(seen, FIELD), { type: "type", text: "stale" }] };
    };
    const fresh = (seen: Seen) => ({ actions: [openAIClick(seen, FIELD), { type: "type", text: "fresh" }] });
    const { agent, model } = await agentOf("openai", script(stale, fresh));
    run = agent.run("Type.");
    for await (const event of run) {
      if (event.type !== "usage" || !run.paused) continue;
      await moveForm();
      expect(model.requests).toHaveLength(1);
      run.resume();
    }
    await soon(typed).toBe("fresh");
    expect(model.requests[1]?.news).toContain("The user paused you");
    expect((await eventsOf(run)).map(({ type }) => type).join(" ")).toMatch(/paused usage resumed screenshot/);
  });

  test("a pause in a batch waits for the action under way, and releases the button", async () => {
    const actions = [
      { action: "left_mouse_down", coordinate: [5, 5] },
      { action: "wait", duration: 0.5 },
      { action: "key", text: "x" },
    ];
    const { agent, model } = await agentOf("anthropic", script({ actions }));
    const run = agent.run("Hold.");
    for await (const event of run) {
      if (event.type !== "action" || event.name !== "wait") continue;
      await run.pause();
      await soon(() => page.events("mouseup")).toHaveLength(1);
      run.resume();
    }
    expect(model.requests[1]?.news).toMatch(/^OK\nOK\nNot executed: the user took over/);
    expect(await page.events("keydown")).toEqual([]);
  });

  test("an abort releases held keys and buttons", async () => {
    const actions = [
      { action: "left_mouse_down", coordinate: [5, 5] },
      { action: "hold_key", text: "shift", duration: 100 },
    ];
    const { agent } = await agentOf("anthropic", script({ actions }));
    const run = agent.run("Hold.");
    await soon(() => page.events("keydown")).not.toEqual([]);
    run.abort();
    expect((await run.result).status).toBe("aborted");
    await soon(async () => (await page.events("keyup", "mouseup")).map(({ type }) => type).sort()).toEqual([
      "keyup",
      "mouseup",
    ]);
  });

  test("the same click on the same screen ends as stuck", async () => {
    const { agent } = await agentOf("openai", () => ({ actions: [{ type: "click", x: 5, y: 5 }] }), { settleMs: 0 });
    expect(await agent.run("Click.").result).toMatchObject({ status: "stuck" });
  });

  test.each(["anthropic", "openai"] as const)("%s's screenshots are pruned in batches", async (kind) => {
    let x = 0;
    const move = () => ({
      thought: "On.",
      actions: [kind === "openai" ? { type: "move", x: ++x, y: 5 } : { action: "mouse_move", coordinate: [++x, 5] }],
    });
    const { agent, model } = await agentOf(kind, move, { maxSteps: 13, maxScreenshots: 6, settleMs: 0, maxWidth: 160 });
    await agent.run("Move.").result;
    const counts = model.requests.map(({ images }) => images.filter((png) => png.readUInt32BE(16) === 160).length);
    expect(counts).toEqual([1, 2, 3, 4, 5, 6, 2, 3, 4, 5, 6, 2, 3]);
  });
});
