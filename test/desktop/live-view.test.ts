// @module-tag needs-local
import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { tmpdir } from "node:os";
import path from "node:path";
import { type Browser, chromium, type Page } from "playwright-core";
import { Computer, type View } from "sandcall";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { findPrograms } from "../../common/which.js";
import { failsWith } from "../support/failure.js";
import { hasProgram, missing } from "../support/requirements.js";
import { processTarget, targets, useComputer } from "../support/targets.js";

const skip = missing(
  ["Xvfb", "openbox", "xterm", "x11vnc", "chromium"].every(hasProgram),
  "A desktop with x11vnc and Chromium",
  "apt-get install xvfb openbox xterm x11vnc chromium",
);
const desktop = { width: 800, height: 600 };
const PATIENCE = { timeout: 30_000 };

function status(url: string, headers = {}, path = new URL(url).pathname) {
  return new Promise((resolve, reject) =>
    get(url, { headers, path, agent: false }, (response) => resolve(response.resume().statusCode)).on("error", reject),
  );
}
const upgrade = { connection: "Upgrade", upgrade: "websocket" };

describe.skipIf(skip)("live view", () => {
  let browser: Browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: findPrograms("chromium", process.env.PATH)[0] });
  });
  afterAll(() => browser?.close());

  async function watch({ url }: View, { sendInput = false } = {}) {
    const page = await browser.newPage({ viewport: { width: 800, height: 628 } });
    onTestFinished(() => page.close());
    // Lifts the page's own restraint, as its user could.
    if (sendInput)
      await page.addInitScript("document.onreadystatechange = () => document.body.dataset.interactive = true");
    await page.goto(url);
    await page.getByText("Live").waitFor();
    return page;
  }
  const colourAt = (page: Page, x: number, y: number) =>
    page.evaluate(`document.querySelector("canvas")?.getContext("2d").getImageData(${x}, ${y}, 1, 1).data.join()`);
  /** A terminal that covers the screen, and writes what it is sent to `typed`. */
  async function terminal(computer: Computer, colour: string) {
    const xterm = await computer.spawn(["xterm", "-bg", colour, "-maximized", "-e", "echo sandcall; cat > typed"]);
    onTestFinished(() => xterm.kill());
  }
  const vncServers = async (computer: Computer) =>
    Number((await computer.exec("cat /proc/[0-9]*/comm | grep -c x11vnc")).stdout);

  describe.each(targets)("on $label", (target) => {
    const computer = useComputer(target, { desktop });

    test("shows the screen as it changes, also after the X server's restart, until closed", async () => {
      const listening = async () => (await computer().exec("cat /proc/net/tcp* | grep -c ' 0A '")).stdout;
      const before = await listening();
      const view = await computer().desktop.view();
      const page = await watch(view);
      await terminal(computer(), "#0000ff");
      await expect.poll(() => colourAt(page, 600, 500), PATIENCE).toBe("0,0,255,255");
      await computer().exec("for p in /proc/[0-9]*; do grep -qx Xvfb $p/comm && kill -9 $(basename $p); done");
      await page.getByText("Reconnecting").waitFor();
      await page.getByText("Live").waitFor();
      await terminal(computer(), "#00ff00");
      await expect.poll(() => colourAt(page, 600, 500), PATIENCE).toBe("0,255,0,255");
      expect(await vncServers(computer())).toBe(1);
      expect(await listening()).toEqual(before);
      await view.close();
      await page.getByText("Closed").waitFor();
      await expect.poll(() => vncServers(computer()), PATIENCE).toBe(0);
    });

    test("only an interactive view takes clicks and keys, whatever the page sends", async () => {
      await using viewOnly = await computer().desktop.view();
      await using interactive = await computer().desktop.view({ interactive: true });
      await terminal(computer(), "#ffff00");
      await computer().desktop.move(5, 5);
      async function use(view: View, text: string) {
        const page = await watch(view, { sendInput: true });
        await expect.poll(() => colourAt(page, 600, 500), PATIENCE).toBe("255,255,0,255");
        await page.locator("canvas").click({ position: { x: 123, y: 234 } });
        await page.keyboard.type(text);
        return page;
      }
      await use(viewOnly, "Ignored\n");
      expect(await computer().desktop.cursor()).toEqual({ x: 5, y: 5 });
      const page = await use(interactive, "Hi, you!\n");
      await expect.poll(async () => (await computer().exec("cat typed")).stdout, PATIENCE).toBe("Hi, you!\n");
      expect(await computer().desktop.cursor()).toEqual({ x: 123, y: 234 });

      // A key that the viewer holds goes up when the view closes.
      const typed = async () => (await computer().exec("tail -n 1 typed")).stdout;
      await page.keyboard.down("Shift");
      await page.keyboard.press("Enter");
      await expect.poll(typed, PATIENCE).toBe("\n");
      await Promise.all([interactive.close(), viewOnly.close()]);
      await expect.poll(() => vncServers(computer()), PATIENCE).toBe(0);
      for (const key of ["a", "Enter"]) await computer().desktop.press(key);
      await expect.poll(typed, PATIENCE).toBe("a\n");
    });
  });

  test("wants its token, its own host name and origin, and ends with stop()", async () => {
    await using computer = await Computer.start({ desktop });
    await failsWith(computer.desktop.view({ interactiv: true }), "INVALID_ARGUMENT", "interactive");
    const [{ url }, other] = await Promise.all([computer.desktop.view(), computer.desktop.view()]);
    const { origin, port, pathname } = new URL(url);
    expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/[\w-]{32}\/$/);
    expect(await status(url, { origin })).toBe(200);
    expect(await status(url, { host: `localhost:${port}` })).toBe(200);
    expect(await status(url, {}, `${pathname}novnc/../../ws/index.js`)).toBe(404);
    for (const [name, extra] of [
      ["", {}],
      ["vnc", upgrade],
    ] as const) {
      expect(await status(`${origin}/${name}`, extra)).toBe(403);
      expect(await status(`${origin}${new URL(other.url).pathname}${name}`, extra)).toBe(403);
      expect(await status(url + name, { ...extra, host: `localhost.example:${port}` })).toBe(403);
      expect(await status(url + name, { ...extra, origin: new URL(other.url).origin })).toBe(403);
    }
    await computer.stop();
    await expect(status(url)).rejects.toThrow("ECONNREFUSED");
  });

  test("says what is missing: a desktop, x11vnc, or why it does not start", async () => {
    await using plain = await processTarget.start();
    await failsWith(plain.desktop.view(), "UNAVAILABLE", "{ desktop: true }");

    const PATH = mkdtempSync(path.join(tmpdir(), "sandcall-view-"));
    onTestFinished(() => rmSync(PATH, { recursive: true }));
    for (const name of ["Xvfb", "openbox"]) symlinkSync(findPrograms(name, process.env.PATH)[0], path.join(PATH, name));
    await using computer = await processTarget.start({ desktop, env: { PATH } });
    await failsWith(computer.desktop.view(), "UNAVAILABLE", "apt-get install x11vnc");
    writeFileSync(path.join(PATH, "x11vnc"), "#!/bin/sh\necho no such library >&2", { mode: 0o755 });
    await failsWith(computer.desktop.view(), "UNAVAILABLE", /x11vnc did not start.*no such library/s);
  });
});
