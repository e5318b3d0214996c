// @module-tag needs-local
import { appendFileSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import path from "node:path";
import { execa } from "execa";
import { type Browser, chromium, type Page } from "playwright-core";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { findPrograms } from "../../common/which.js";
import { hasElements } from "../desktop/elements/support.js";
import { hasBrowser } from "../support/browser.js";
import { CLI, useDaemonSockets } from "../support/daemon.js";
import { type Answer, type Fault, MODEL_KEY, type MockModel, script, startModel } from "../support/models/server.js";
import { findElement } from "../support/models/sight.js";
import { hasProgram, missing } from "../support/requirements.js";
import { type RunningUi, startUi } from "../support/ui.js";

const canRun =
  hasBrowser && !missing(["x11vnc", "xterm"].every(hasProgram), "x11vnc and xterm", "apt-get install x11vnc xterm");
const { socket, folder } = useDaemonSockets()();
const home = path.join(folder, "home");
const env = { SANDCALL_SOCKET: socket, SANDCALL_HOME: home, OPENAI_API_KEY: undefined, OPENAI_BASE_URL: undefined };
const MARKUP = '<img src=x onerror="window.injected=1"><b id="injected">bold</b>';
const WAIT = { timeout: 60_000 };
const sandcall = (...args: string[]) =>
  execa(process.execPath, [CLI, ...args], { env, reject: false, stdin: "ignore" });

/** An answer that the model gives only when the test says so. */
function heldAnswer() {
  let give = (_answer: Answer | Fault): void => {};
  const answer = new Promise<Answer | Fault>((resolve) => (give = resolve));
  return { policy: () => answer, give };
}

/** Resolves to the HTTP status of a WebSocket handshake. */
function handshake(url: string, origin?: string): Promise<number | undefined> {
  return new Promise((resolve) => {
    const client = new WebSocket(url, { origin }).on("error", () => {});
    client.on("unexpected-response", (_, { statusCode }) => resolve(statusCode));
    client.on("open", () => {
      client.terminate();
      resolve(101);
    });
  });
}

describe.skipIf(!canRun)("sandcall ui", () => {
  let browser: Browser;
  let ui: RunningUi;
  beforeAll(async () => {
    [browser, ui] = await Promise.all([
      chromium.launch({ executablePath: findPrograms("chromium", process.env.PATH)[0] }),
      startUi(env, "--screen", "800x500"),
    ]);
  });
  afterAll(() => Promise.all([browser?.close(), ui?.end()]));

  async function openPage(url = ui.url): Promise<Page> {
    const page = await browser.newPage({ viewport: { width: 1400, height: 860 } });
    const errors: Error[] = [];
    page.on("pageerror", (error) => errors.push(error)).setDefaultTimeout(WAIT.timeout);
    onTestFinished(async () => {
      await page.close();
      expect(errors).toEqual([]);
    });
    await page.goto(url);
    await sees(page, "#computer-name", "Computer: ");
    return page;
  }
  const sees = (page: Page, selector: string, text: string) =>
    expect.poll(() => page.locator(selector).innerText(), WAIT).toContain(text);
  const press = (page: Page, name: string) => page.getByRole("button", { name, exact: true }).press("Enter");
  const post = (command: object, headers = {}) =>
    fetch(`${ui.url}command`, { method: "POST", body: JSON.stringify(command), headers });

  async function choose(page: Page, { options }: MockModel, { snapshot = false, key = MODEL_KEY } = {}) {
    const [kind, ...name] = options.model.split("/");
    await page.getByLabel("Provider").selectOption(kind!);
    await page.locator("#model").fill(name.join("/"));
    await page.getByLabel("Base URL").fill(options.baseURL);
    await page.getByLabel("API key").fill(key);
    await page.getByLabel("Take a snapshot").setChecked(snapshot);
  }
  async function ask(page: Page, task: string) {
    await page.getByLabel("Task", { exact: true }).fill(task);
    await page.keyboard.press("Enter");
  }

  test("shows a run as text through a reload, continues it, and restores the snapshot from before it", async () => {
    const [held, cut] = [heldAnswer(), heldAnswer()];
    const code = `open("made.txt", "w").write("x"); print(6 * 7, '${MARKUP}')`;
    await using model = await startModel(
      "anthropic",
      script(
        {
          thought: `Hmm ${MARKUP}`,
          actions: [{ action: "left_click", coordinate: [30, 40] }],
          calls: [["python", { code }]],
        },
        held.policy,
        cut.policy,
        { text: "Still 42." },
      ),
    );
    const page = await openPage();
    await choose(page, model, { snapshot: true });
    await ask(page, `Multiply ${MARKUP}`);
    await expect.poll(() => model.requests.length, WAIT).toBe(2);
    await sees(page, "#timeline", `42 ${MARKUP}`);
    await page.reload();
    await sees(page, "#status", "Running");
    for (const text of [`Hmm ${MARKUP}`, "at 30, 40", code, `42 ${MARKUP}`]) await sees(page, "#timeline", text);
    expect(await page.locator(".thought").count()).toBe(1);
    expect(await page.getByLabel("Base URL").inputValue()).toBe(model.options.baseURL);
    expect(await page.getByLabel("API key").inputValue()).toBe("");
    held.give({ text: `It is 42. ${MARKUP}` });
    await sees(page, "#status", "Done");
    await sees(page, ".ending", `It is 42. ${MARKUP}`);
    await sees(page, "#runs", `Multiply ${MARKUP}`);
    expect(await page.locator("#injected").count()).toBe(0);
    await press(page, "First screenshot");
    await expect.poll(() => page.evaluate("document.querySelector('#picture img').naturalWidth"), WAIT).toBe(800);
    await page.keyboard.press("Escape");

    // The words of a stream that is cut are shown as they come, and then taken back.
    await page.evaluate(`new MutationObserver(() => (window.streamed ||= timeline.textContent.includes("Lost words")))
      .observe(timeline, { childList: true, subtree: true })`);
    await ask(page, "And now?");
    await sees(page, "#asked", "And now?");
    cut.give({ text: "Lost words", cut: "end" });
    await sees(page, "#timeline", "Still 42.");
    expect(await page.locator("#timeline").innerText()).toMatch(/^Trying again/);
    expect(await page.evaluate("window.streamed")).toBe(true);
    expect(JSON.stringify(model.requests[2]!.body.messages)).toContain("Multiply");
    await page.getByRole("link", { name: "Earlier in this conversation" }).press("Enter");
    await sees(page, "#timeline", "It is 42.");
    expect((await sandcall("exec", "cat made.txt")).stdout).toBe("x");
    await press(page, "Restore");
    await page.locator("#confirm-yes").press("Enter");
    await sees(page, "#notice", "back to how it was");
    expect((await sandcall("exec", "cat made.txt")).stderr).toContain("No such file");
    await sees(page, "#view-status", "Live");
  });

  test("a person takes over and types, hands back, approves, denies and stops", async () => {
    const [first, last] = [heldAnswer(), heldAnswer()];
    const risky = (id: string) => ({
      checks: [{ id, code: "sensitive_domain", message: `A bank ${MARKUP}` }],
      actions: [{ type: "move", x: 7, y: 9 }],
    });
    await using model = await startModel(
      "openai",
      script(
        { calls: [["launch", { command: "xterm -maximized" }]] },
        first.policy,
        risky("a"),
        risky("b"),
        last.policy,
      ),
    );
    const page = await openPage();
    await choose(page, model);
    await ask(page, "Pay the bill.");
    await expect.poll(() => model.requests.length, WAIT).toBe(2);
    expect(await handshake(`${ui.url}control`)).toBe(409);
    expect(await (await post({ type: "restore", runId: crypto.randomUUID() })).text()).toContain("A run is under way");
    await press(page, "Take over");
    await sees(page, "#view-status", "You have control");
    await sees(page, "#status", "Paused");
    await page.locator("#screen canvas").click();
    await page.keyboard.type("echo mine | tee typed\n");
    await expect.poll(async () => (await sandcall("exec", "cat typed")).stdout, WAIT).toBe("mine");
    first.give({ calls: [["shell", { command: "echo out of date" }]] });
    await page.keyboard.press("F8");
    await page.keyboard.press("Enter");

    await sees(page, "#approval", `A bank ${MARKUP}`);
    await page.reload();
    await press(page, "Approve");
    await sees(page, "#timeline", "at 7, 9");
    await press(page, "Deny");
    await sees(page, "#status", "Refused");
    expect(await page.locator("#timeline").innerText()).not.toContain("out of date");

    await ask(page, "Then wait.");
    await expect.poll(() => model.requests.length, WAIT).toBe(5);
    await press(page, "Pause");
    await sees(page, "#status", "Paused");
    await press(page, "Stop");
    await sees(page, "#status", "Stopped");
    expect(model.rejections).toEqual([]);
  });

  test.runIf(hasElements)("shows a click on an element by its role and label", async () => {
    const command = "xterm -maximized -fa Mono -fs 18 -e 'echo Continue; sleep 600'";
    await using model = await startModel(
      "compatible",
      script(
        { calls: [["launch", { command }]] },
        (seen) => ({ actions: [{ action: "click", element_id: findElement(seen, 'text "Continue"') }] }),
        { text: "Clicked." },
      ),
    );
    const page = await openPage();
    await choose(page, model);
    await ask(page, "Go on.");
    await sees(page, "#timeline", "Clicked.");
    expect(await page.locator(".action .head span").last().innerText()).toMatch(/^at \d+, \d+ · text "Continue"$/);
  });

  test("explains bad settings and a wrong key, keeps the task, and follows the theme", async () => {
    await using model = await startModel("openai", script());
    const page = await openPage();
    await choose(page, model, { key: "sk-wrong-0123456789" });
    await page.getByLabel("Base URL").fill("http://me:secret@127.0.0.1:1/v1");
    await ask(page, "Try it.");
    await sees(page, "#problem", "cannot have a user, a password or a query");
    await page.getByLabel("Base URL").fill(model.options.baseURL);
    await press(page, "Run");
    await sees(page, "#timeline", "UNAUTHORIZED");
    await sees(page, "#asked", "Try it.");
    await page.getByLabel("Provider").selectOption("gemini");
    expect(await page.getByLabel("API key").inputValue()).toBe("");

    const red = async () => Number(/\d+/.exec(await page.evaluate("getComputedStyle(document.body).backgroundColor")));
    expect(await red()).toBeGreaterThan(200);
    await page.emulateMedia({ colorScheme: "dark" });
    expect(await red()).toBeLessThan(50);

    const stored = readdirSync(`${home}/ui`, { recursive: true }).map((name) => `${home}/ui/${name}`);
    expect(stored.some((file) => file.endsWith("events.jsonl"))).toBe(true);
    for (const file of stored) {
      expect(statSync(file).mode & 0o077, file).toBe(0);
      if (statSync(file).isFile()) expect(readFileSync(file, "latin1"), file).not.toMatch(/sk-test|sk-wrong|secret/);
    }
  });

  test("wants its token, its own origin and a loopback name, and refuses bad requests", async () => {
    const { origin } = new URL(ui.url);
    const foreign = "http://127.0.0.1:1";
    expect((await fetch(`${origin}/`)).status).toBe(401);
    expect((await post({ type: "stop" }, { origin: foreign })).status).toBe(403);
    expect((await post({ type: "stop" }, { origin })).status).toBe(200);
    const renamed = new Promise((resolve) =>
      get(ui.url, { headers: { host: "a.test" } }, (reply) => resolve(reply.resume().statusCode)),
    );
    expect(await renamed).toBe(403);
    for (const name of ["updates", "watch", "control"]) {
      expect(await handshake(`${origin}/wrong/${name}`)).toBe(401);
      expect(await handshake(ui.url + name, foreign)).toBe(403);
      expect(await handshake(ui.url + name, origin)).toBe(101);
    }
    expect((await post({ type: "delete", runId: ".." })).status).toBe(400);
    expect((await post({ type: "decide", id: "old", approved: true })).status).toBe(404);
    expect((await sandcall("ui", "--model", "gpt")).stderr).toContain("expected KIND/NAME");
  });

  test("opens runs of format 1 after a restart, leaves later ones alone, and works without a desktop", async () => {
    const own = { ...env, SANDCALL_HOME: path.join(folder, "other-home"), OPENAI_API_KEY: MODEL_KEY };
    const [old, later] = [crypto.randomUUID(), crypto.randomUUID()];
    const runs = `${own.SANDCALL_HOME}/ui/runs`;
    for (const [index, id] of [old, later].entries()) {
      mkdirSync(`${runs}/${id}`, { recursive: true });
      const record = { format: index + 1, id, task: "Cut short", model: "openai/x", computerName: "a", startedAt: 1 };
      writeFileSync(`${runs}/${id}/run.json`, JSON.stringify(record));
    }
    appendFileSync(
      `${runs}/${old}/events.jsonl`,
      '{"type":"text","text":"So far","step":1,"usage":{"totalTokens":5}}\n{"ty',
    );
    await using model = await startModel("openai", heldAnswer().policy);
    const flags = ["--name", "plain", "--no-desktop"];
    await using before = await startUi(
      own,
      ...flags,
      "--model",
      model.options.model,
      "--base-url",
      model.options.baseURL,
    );
    const page = await openPage(before.url);
    await sees(page, "#view-status", "no desktop");
    await sees(page, "#problem", "written by a later sandcall");
    await ask(page, "Think for long.");
    await expect.poll(() => model.requests.length, WAIT).toBe(1);
    expect(await before.end()).toBe(0);
    await sees(page, "#problem", "Not connected");

    await using after = await startUi(own, ...flags);
    await page.goto(after.url);
    await sees(page, "#runs li:first-child", "Stopped");
    expect(await page.getByLabel("Base URL").inputValue()).toBe(model.options.baseURL);
    await page.getByRole("link", { name: "Cut short" }).click();
    await sees(page, "#timeline", "So far");
    await sees(page, "#status", "Unfinished");
    await press(page, "Delete");
    await page.locator("#confirm-yes").click();
    await expect.poll(() => readdirSync(runs), WAIT).not.toContain(old);
    expect(readdirSync(runs)).toContain(later);
  });
});
