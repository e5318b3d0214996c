import { existsSync } from "node:fs";
import { inflateSync } from "node:zlib";
import jpeg from "jpeg-js";
import { Computer, sandboxed } from "sandcall";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { hasBrowser, openPage } from "../support/browser.js";
import { docker } from "../support/docker-engine.js";
import { failsWith } from "../support/failure.js";
import { hasProgram, missing } from "../support/requirements.js";
import { startGuest } from "../support/standalone.js";
import { dockerTarget, hasDocker, processTarget, type Target, targets, useComputer } from "../support/targets.js";

const hasDesktop = !missing(
  ["Xvfb", "openbox", "xterm"].every(hasProgram),
  "A desktop",
  "apt-get install xvfb openbox xterm",
);
const BUILD_MS = 900_000;
const SOON = { timeout: 20_000 };
const ORANGE = [255, 128, 0];
const terminal = (script = "sleep 1000", ...flags: string[]) => [
  "xterm",
  "-bg",
  "#ff8000",
  ...flags,
  "-e",
  "sh",
  "-c",
  script,
];

/** Reads the unfiltered RGB that screenshots are. */
function readPng(png: Buffer) {
  const [width, height] = [png.readUInt32BE(16), png.readUInt32BE(20)];
  const rows = inflateSync(png.subarray(41, 41 + png.readUInt32BE(33)));
  const at = (x: number, y: number) => [...rows.subarray(y * (width * 3 + 1) + 1 + x * 3).subarray(0, 3)];
  return { width, height, at };
}

async function open({ desktop }: Computer, command = terminal()) {
  const { window } = await desktop.launch(command, { waitForWindow: true });
  if (!window) throw new Error("No window was given.");
  onTestFinished(() => desktop.closeWindow(window.id).catch(() => {}));
  return window;
}

const colourAt = async ({ desktop }: Computer, x: number, y: number) =>
  readPng(await desktop.screenshot({ region: { x, y, width: 1, height: 1 } })).at(0, 0);

describe.skipIf(!hasDesktop)("the desktop", { timeout: 60_000 }, () => {
  vi.setConfig({ hookTimeout: BUILD_MS });

  describe.each(targets)("on $label", (target) => {
    const computer = useComputer(target, { desktop: { width: 801, height: 600 } });
    const find = async (id: number) => (await computer().desktop.windows()).find((window) => window.id === id);

    test("a screenshot shows a window exactly where it was put: whole, scaled and as JPEG", async () => {
      const { desktop } = computer();
      const { id, width } = await open(computer());
      await desktop.moveWindow(id, 100, 120);
      await expect.poll(() => colourAt(computer(), 200, 200), SOON).toEqual(ORANGE);
      await desktop.waitUntilStill();
      const whole = readPng(await desktop.screenshot());
      expect(whole).toMatchObject({ width: 801, height: 600 });
      expect([whole.at(100, 200), whole.at(99 + width, 200), whole.at(200, 120)]).toEqual([ORANGE, ORANGE, ORANGE]);
      expect([whole.at(99, 200), whole.at(100 + width, 200), whole.at(200, 119)]).not.toContainEqual(ORANGE);

      const small = readPng(await desktop.screenshot({ height: 200 }));
      expect([small.width, small.at(70, 70), small.at(266, 199)]).toEqual([267, ORANGE, [0, 0, 0]]);
      const edge = readPng(await desktop.screenshot({ region: { x: 99, y: 200, width: 2, height: 2 }, scale: 0.5 }));
      const mean = ORANGE.map((level, index) => Math.round((level + (whole.at(99, 200)[index] as number)) / 2));
      expect(edge.at(0, 0)).toEqual(mean);

      const { data } = jpeg.decode(await desktop.screenshot({ format: "jpeg", quality: 95 }));
      for (const [index, level] of ORANGE.entries())
        expect(Math.abs((data[(200 * 801 + 200) * 4 + index] as number) - level)).toBeLessThan(4);
    });

    test("windows have been focused, resized, maximized, minimized and closed when the call resolves", async () => {
      const { desktop } = computer();
      const first = await open(computer(), terminal(undefined, "-T", "café"));
      const second = await open(computer());
      expect(first).toMatchObject({ title: "café", app: "XTerm", focused: true });
      await desktop.focusWindow(first.id);
      expect(await desktop.windows()).toMatchObject([
        { id: second.id, focused: false },
        { id: first.id, focused: true },
      ]);
      await desktop.maximizeWindow(first.id);
      expect((await find(first.id))?.width).toBeGreaterThan(780);
      await desktop.resizeWindow(first.id, second.width, second.height);
      expect(await find(first.id)).toMatchObject({ width: second.width, height: second.height });
      await desktop.resizeWindow(first.id, 300, 200);
      expect((await find(first.id))?.width).toBeCloseTo(300, -1.5);
      await desktop.minimizeWindow(first.id);
      expect(await find(first.id)).toMatchObject({ minimized: true });
      await desktop.focusWindow(first.id);
      expect(await find(first.id)).toMatchObject({ minimized: false, focused: true });
      await desktop.closeWindow(first.id);
      expect(await find(first.id)).toBeUndefined();
      await failsWith(desktop.focusWindow(first.id), "NOT_FOUND", `no window ${first.id}`);
    });

    test.each(["openbox", "Xvfb"])("%s is started again unasked, on the display that functions have", async (name) => {
      const display = sandboxed("default", { computer: computer() })(() => process.env.DISPLAY);
      const before = await display();
      const pidOf = async (program: string) => (await computer().exec(["pgrep", "-x", program])).stdout.trim();
      const [old, oldManager] = [await pidOf(name), await pidOf("openbox")];
      await computer().exec(`kill -9 ${old}`);
      await expect.poll(async () => ["", oldManager].includes(await pidOf("openbox")), SOON).toBe(false);
      expect(await open(computer())).toMatchObject({ focused: true });
      expect(await display()).toBe(before);
    });

    if (target === targets[0]) {
      test("waitUntilStill outlasts a change, lets other actions by, and times out on endless change", async () => {
        const { desktop } = computer();
        await open(computer(), terminal("while [ ! -e stop ]; do date +%N; done; sleep 1000"));
        await failsWith(desktop.waitUntilStill({ stillMs: 1500, timeoutMs: 1500 }), "TIMEOUT", "still changing");
        await desktop.waitUntilStill({ region: { x: 0, y: 0, width: 5, height: 5 }, stillMs: 50 });
        const still = desktop.waitUntilStill({ stillMs: 1000, timeoutMs: 30_000 });
        expect(await Promise.race([still, desktop.size()])).toEqual({ width: 801, height: 600 });
        await computer().files.write("stop", "");
        await still;
      });

      test("an application can be typed into as soon as launch gives its window", async () => {
        await open(computer(), terminal("head -1 > typed"));
        await computer().desktop.type("hello\n");
        await expect.poll(() => computer().files.readText("typed"), SOON).toBe("hello\n");
      });

      test.skipIf(!hasBrowser)("Chromium pastes what was written, and what it copies is read", async () => {
        const { desktop } = computer();
        const page = await openPage(computer(), '<textarea id="box" autofocus></textarea>');
        onTestFinished(page.close);
        const text = "é 漢字 🙂\n".repeat(20);
        await desktop.writeClipboard(text);
        await desktop.press("ctrl+v");
        await expect.poll(() => page.evaluate("box.value"), SOON).toBe(text);
        await page.evaluate('box.value += "more"; box.select()');
        await desktop.press("ctrl+c");
        await expect.poll(() => desktop.readClipboard(), SOON).toBe(`${text}more`);
      });

      test("bad input and failed launches name their cause", async () => {
        const { desktop } = computer();
        const region = { x: 800, y: 0, width: 2, height: 2 };
        await failsWith(desktop.screenshot({ region }), "INVALID_ARGUMENT", "801×600");
        await failsWith(desktop.screenshot({ scale: 2, width: 5 }), "INVALID_ARGUMENT", "not both");
        await failsWith(desktop.screenshot({ width: 16_000 }), "LIMIT_EXCEEDED", "megapixels");
        await failsWith(desktop.writeClipboard("x".repeat(2 ** 24 + 1)), "LIMIT_EXCEEDED", "16 MiB");
        await failsWith(desktop.launch(["no-such-app"]), "NOT_FOUND", "no-such-app");
        await failsWith(desktop.launch("echo oh >&2; exit 3", { waitForWindow: true }), "UNAVAILABLE", /code 3.*\noh/);
        await failsWith(desktop.launch("sleep 100", { waitForWindow: true, timeoutMs: 50 }), "TIMEOUT", "no window");
      });
    }

    if (target !== dockerTarget) return;

    // The image has xclip.
    test.each([0, 1, 200_000])("the clipboard carries %i lines of Unicode both ways", async (lines) => {
      const text = "é 漢字 🙂\n".repeat(lines);
      await computer().desktop.writeClipboard(text);
      expect((await computer().exec("xclip -o -selection clipboard")).stdout === text).toBe(true);
      await computer().exec("xclip -selection clipboard", { stdin: `>${text}` });
      await expect.poll(async () => (await computer().desktop.readClipboard()) === `>${text}`, SOON).toBe(true);
    });

    test("a clipboard with an image is empty, and one whose owner is frozen times out", async () => {
      const { desktop } = computer();
      await computer().exec("xclip -selection clipboard -t image/png", { stdin: await desktop.screenshot() });
      await expect.poll(async () => (await desktop.readClipboard()).length, SOON).toBe(0);
      await computer().exec("pkill -STOP -x xclip");
      await failsWith(desktop.readClipboard(), "TIMEOUT", "did not answer");
      await desktop.writeClipboard("mine");
      expect(await desktop.readClipboard()).toBe("mine");
    });

    test("an attached container's own display is used as it is, at 16 bits and with no window manager", async () => {
      const ours = docker(["ps", "-q", "--filter", `label=sandcall.computer=${computer().id}`]);
      const image = docker(["inspect", "-f", "{{.Image}}", ours]);
      const server = ["Xvfb", ":7", "-noreset", "-screen", "0", "333x200x16"];
      const container = docker(["run", "-d", "--init", "--network=none", "-e", "DISPLAY=:7", image, ...server]);
      onTestFinished(() => void docker(["rm", "-f", container]));
      await using attached = await Computer.attach({ container });
      await expect.poll(() => attached.desktop.size(), SOON).toEqual({ width: 333, height: 200 });
      const { id } = await open(attached, ["xterm", "-bg", "red", "-e", "sleep", "100"]);
      await expect
        .poll(async () => readPng(await attached.desktop.screenshot()).at(332, 199), SOON)
        .toEqual([255, 0, 0]);
      await failsWith(attached.desktop.focusWindow(id), "UNAVAILABLE", "no window manager");
    });
  });

  describe.skipIf(targets.length === 0)("starting", () => {
    const target = targets[0] as Target;

    test("a name has a desktop only when started with one, and a missing package is named", async () => {
      const name = `desktop-${process.pid}`;
      onTestFinished(() => Computer.remove(name));
      for (const width of [640, 800]) {
        await using computer = await target.start({ name, desktop: { width } });
        expect(readPng(await computer.desktop.screenshot()).width).toBe(width);
      }
      await failsWith(
        target.start({ name, desktop: true, env: { PATH: "/none" } }),
        "UNAVAILABLE",
        "install xvfb openbox",
      );
      await using plain = await target.start({ name });
      await failsWith(plain.desktop.click(1, 1), "UNAVAILABLE", "{ desktop: true }");
    });

    test("process has a display of its own, which wants its cookie and leaves no socket", async () => {
      vi.stubEnv("DISPLAY", ":0");
      onTestFinished(() => void vi.unstubAllEnvs());
      await using computer = await processTarget.start({ desktop: true });
      const number = Number((await computer.exec('echo "$DISPLAY" | cut -c2-')).stdout);
      expect(number).toBeGreaterThanOrEqual(100);
      expect((await computer.exec("xterm -e true")).exitCode).toBe(0);
      expect((await computer.exec("XAUTHORITY=/dev/null xterm -e true")).stderr).toContain("Authorization required");
      await computer.stop();
      expect(existsSync(`/tmp/.X11-unix/X${number}`)).toBe(false);
    });

    test("sandcall guest --desktop serves one", async () => {
      const guest = await startGuest(["--desktop"]);
      onTestFinished(guest.stop);
      await using computer = await Computer.connect(guest.address);
      expect(readPng(await computer.desktop.screenshot())).toMatchObject({ width: 1280, height: 800 });
    });

    test.skipIf(!hasDocker)("freeing pids spares the desktop and what was launched", async () => {
      await using computer = await dockerTarget.start({ desktop: true, limits: { pids: 100 } });
      const { window } = await computer.desktop.launch("for i in $(seq 35); do sleep 1000 & done; xterm &", {
        waitForWindow: true,
      });
      await computer.exec("for i in $(seq 28); do sleep 999 & done");
      const count = async (line: string) => Number((await computer.exec(["pgrep", "-cfx", line])).stdout);
      await expect.poll(() => count("sleep 999"), SOON).toBe(0);
      expect(await count("sleep 1000")).toBe(35);
      expect(await computer.desktop.windows()).toMatchObject([{ id: window?.id }]);
    });
  });
});
