import { type Computer, sandboxed } from "sandcall";
import { afterEach, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { hasBrowser, openPage, type Page } from "../support/browser.js";
import { failsWith } from "../support/failure.js";
import { mixedText } from "../support/mixed-text.js";
import { hasProgram, missing } from "../support/requirements.js";
import { targets, useComputer } from "../support/targets.js";

const hasTools = !missing(
  ["xterm", "setxkbmap"].every(hasProgram),
  "xterm or setxkbmap",
  "apt-get install xterm x11-xkb-utils",
);
const BODY = `<textarea id="field" autofocus spellcheck="false" style="width:600px;height:300px"></textarea>
<input id="other" style="position:absolute;left:0;top:400px;width:200px;height:40px">
<script>
  // Menus, autoscroll and going back would take the page away.
  for (const type of ["contextmenu", "mousedown", "mouseup"])
    addEventListener(type, (event) => event.button && event.preventDefault());
  field.onkeydown = (event) => {
    if (event.key === "Tab") event.preventDefault(), document.execCommand("insertText", false, "\\t");
    if (event.altKey || event.metaKey || /^F\\d|^Context/.test(event.key) || (event.ctrlKey && event.key !== "a")) event.preventDefault();
  };
</script>`;
const SAMPLE = "Zz yY @#{}|\\~^` äÖß€ éÉ Привет 你好 e\u0301 👩‍👩‍👧 🇩🇪 ❤️";
const soon = <Value>(read: () => Promise<Value>) => expect.poll(read, { timeout: 30_000 });

describe.skipIf(!hasBrowser || !hasTools).each(targets)("input on $label", (target) => {
  const computer = useComputer(target, { desktop: true });
  const once = test.runIf(target === targets[0]);
  let desktop: Computer["desktop"];
  let page: Page;
  const typed = () => page.evaluate<string>("field.value");
  const seen = (types: string[], ...fields: string[]) =>
    soon(async () => (await page.events(...types)).map((event) => fields.map((name) => event[name]).join(" ")));
  const keys = () => seen(["keydown", "keyup"], "type", "key");
  const useLayout = async (...args: string[]) => {
    const load = async (...flags: string[]) =>
      expect(await computer().exec(["setxkbmap", "-option", "", ...flags])).toMatchObject({ exitCode: 0 });
    onTestFinished(() => load("us"));
    await load(...args);
  };

  beforeAll(async () => {
    desktop = computer().desktop;
    page = await openPage(computer(), BODY);
  });
  beforeEach(() => page.evaluate("field.value = other.value = ''; field.focus(); events.length = 0"));
  // Keys still on their way would land in the next test.
  afterEach(async () => {
    await desktop.press("F9");
    await seen(["keyup"], "key").toContain("F9");
  });

  describe("the pointer", () => {
    test("clicks with every button", async () => {
      for (const button of ["left", "middle", "right", "back", "forward"] as const)
        await desktop.click(700, 500, { button });
      await seen(["mousedown", "mouseup"], "type", "button", "x", "y").toEqual(
        [0, 1, 2, 3, 4].flatMap((button) => [`mousedown ${button} 700 500`, `mouseup ${button} 700 500`]),
      );
    });

    test("double-clicks, and clicks with keys held", async () => {
      await desktop.click(800, 100, { count: 2 });
      await seen(["dblclick"], "x", "y").toEqual(["800 100"]);
      await page.clear();
      await desktop.click(900, 200, { keys: ["CTRL", "shift"] });
      await desktop.click(900, 300);
      await seen(["click"], "ctrlKey", "shiftKey").toEqual(["true true", "false false"]);
    });

    test("drags along a path", async () => {
      const path = [
        { x: 700, y: 100 },
        { x: 900, y: 100 },
        { x: 900, y: 400 },
      ];
      await desktop.drag(path, { durationMs: 600 });
      await seen(["mousedown", "mouseup"], "type", "x", "y").toEqual(["mousedown 700 100", "mouseup 900 400"]);
      const moves = (await page.events("mousemove")).filter(({ buttons }) => buttons === 1);
      expect(moves.length).toBeGreaterThan(0);
      expect(moves.filter(({ x, y }) => y !== 100 && x !== 900)).toEqual([]);
    });

    test("scrolls both ways on both axes", async () => {
      for (const [dx, dy] of [0, 1].flatMap((axis) => [1, -1].map((sign) => [sign * axis, sign - sign * axis]))) {
        await page.clear();
        await desktop.scroll({ x: 800, y: 500, dx, dy });
        const signs = async () =>
          (await page.events("wheel")).map((event) => [event.deltaX, event.deltaY].map(Number).map(Math.sign));
        await soon(signs).toEqual([[dx || 0, dy || 0]]);
      }
    });

    test("keeps its order with the keys, when nothing is awaited", async () => {
      await Promise.all(
        [..."0123456789"].flatMap((digit, index) => [desktop.click(150, index % 2 ? 420 : 100), desktop.type(digit)]),
      );
      await soon(() => page.evaluate("[field.value, other.value]")).toEqual(["02468", "13579"]);
    });
  });

  describe("type", () => {
    test("gives line ends, tabs, combining marks and emoji sequences exactly", async () => {
      await desktop.type(`${SAMPLE}\n\ta\r\nb`);
      await soon(typed).toBe(`${SAMPLE}\n\ta\nb`);
    });

    once("loses none of 1,000 characters in mixed scripts", async () => {
      await desktop.type(mixedText(1000));
      await soon(typed).toBe(mixedText(1000));
    });

    once("waits for an application that has stopped reading", async () => {
      const pid = (await computer().exec("pgrep -o -f -- '^[^ ]*chromium .*--kiosk'")).stdout.trim();
      expect(await computer().exec(`kill -STOP ${pid}`)).toMatchObject({ exitCode: 0 });
      await Promise.all([desktop.type(mixedText(150)), computer().exec(`sleep 1; kill -CONT ${pid}`)]);
      await soon(typed).toBe(mixedText(150));
    });

    once("gives accented, CJK and emoji text 20 times over", async () => {
      for (let round = 0; round < 20; round++) await desktop.type("Éàñ 日本語 🎉");
      await soon(typed).toBe("Éàñ 日本語 🎉".repeat(20));
    });

    once.each(["de", "ru", "fr"])("is exact under the layout %s, and chords work", async (layout) => {
      await useLayout(layout);
      await desktop.type("gone");
      await desktop.press("ctrl+a");
      await desktop.type(SAMPLE);
      await soon(typed).toBe(SAMPLE);
    });

    once("leaves the second group selected", async () => {
      await useLayout("us,ru", "-option", "grp:sclk_toggle");
      await desktop.press("ISO_Next_Group");
      await desktop.type("gone");
      await desktop.press("ctrl+a");
      await desktop.type(SAMPLE);
      await soon(typed).toBe(SAMPLE);
      // A held key repeats in the group that is selected by then.
      await desktop.keyDown("f");
      await soon(typed).toContain("\u0430");
      await desktop.keyUp("f");
      await desktop.press("ISO_Next_Group");
    });

    test("ignores Caps Lock and held modifiers, and leaves them as they were", async () => {
      await desktop.press("caps_lock");
      await desktop.type("aB é");
      await desktop.press("c");
      await desktop.press("CapsLock");
      await desktop.keyDown("shift");
      await desktop.type("d1");
      await desktop.press("e");
      await desktop.keyUp("shift");
      await desktop.press("f");
      await soon(typed).toBe("aB éCd1Ef");
    });
  });

  describe("press", () => {
    test("holds a chord in order, and releases it in reverse", async () => {
      await desktop.press("ctrl+shift+Y");
      const names = ["Control", "Shift", "Y"];
      await keys().toEqual([...names.map((key) => `keydown ${key}`), ...names.reverse().map((key) => `keyup ${key}`)]);
    });

    once.each([
      [["CTRL", "A"], "a true false"],
      ["ctrl++", "+ true true"],
      ["Control + minus", "- true false"],
      ["A", "A false true"],
      ["+", "+ false true"],
      [" ", "  false false"],
      ["eacute", "é false false"],
      ["shift+é", "É false true"],
      ["U20AC", "€ false false"],
      ["KP_7", "7 false false"],
    ])("takes %j", async (chord, expected) => {
      await desktop.press(chord);
      await seen(["keydown"], "key", "ctrlKey", "shiftKey").toContain(expected);
    });

    once("knows each vocabulary's names, in any case", async () => {
      const names = {
        Enter: ["Return", "ENTER", "KP_Enter"],
        Escape: ["esc", "ESCAPE"],
        PageDown: ["Page_Down", "pagedown", "page down", "Next"],
        ArrowLeft: ["ARROWLEFT", "left"],
        Backspace: ["BackSpace", "backspace"],
        Delete: ["del"],
        Meta: ["cmd", "WIN", "super", "⌘", "cmd_r"],
        Control: ["ctrl_r"],
        F2: ["f2"],
      };
      for (const name of Object.values(names).flat()) await desktop.press(name);
      await seen(["keydown"], "key").toEqual(Object.entries(names).flatMap(([key, all]) => all.map(() => key)));
    });

    once("repeats", async () => {
      await desktop.press("x", { count: 3 });
      await soon(typed).toBe("xxx");
    });
  });

  describe("what is held", () => {
    const edges = () => seen(["keydown", "keyup", "mousedown", "mouseup"], "type");
    const released = ["keydown", "mousedown", "mouseup", "keyup"];

    test("is released on abort", async () => {
      const controller = new AbortController();
      const path = [700, 900].map((x) => ({ x, y: 500 }));
      const dragging = desktop.drag(path, { keys: ["shift"], durationMs: 60_000, signal: controller.signal });
      await edges().toContain("mousedown");
      controller.abort();
      await failsWith(dragging, "ABORTED");
      await edges().toEqual(released);
    });

    test.each([
      ["a program disconnects", "exit"],
      ["a worker is killed", "kill"],
    ])("is released when %s", async (_, how) => {
      const hold = sandboxed("input", { computer: computer() })(async (end: string) => {
        const guest = await import("sandcall/guest");
        await guest.desktop.keyDown("shift");
        await guest.desktop.mouseDown(700, 600);
        if (end === "exit") process.exit(0);
        process.kill(process.pid, "SIGKILL");
      });
      await expect(hold(how)).rejects.toMatchObject({ name: "SandboxError" });
      await edges().toEqual(released);
    });
  });

  test("refuses bad input before anything goes down", async () => {
    const refused = (action: Promise<void>, message: string) => failsWith(action, "INVALID_ARGUMENT", message);
    await refused(desktop.press("ctrl+Entr"), 'Unknown key "Entr". Did you mean "enter"?');
    await refused(desktop.press("ctrl+"), 'Unknown key "ctrl+"');
    await refused(desktop.press("hello, world"), "for text, use type");
    await refused(desktop.keyDown("shfit"), '"shift"');
    await refused(desktop.click(5, 5, { keys: ["shift", "contrl"] }), '"control"');
    await refused(desktop.type("ab\x1b"), "U+001B at index 2");
    await refused(desktop.type("😀\ud83d"), "U+D83D at index 2");
    await refused(desktop.click(5000, 5, { keys: ["shift"] }), "off the screen");
    await refused(desktop.click(Number.NaN, 5), "number");
    await refused(desktop.click(5), "both x and y");
    await refused(desktop.drag([5, -1].map((x) => ({ x, y: 5 }))), "off the screen");
    await desktop.press("z");
    await seen(["keydown", "mousedown"], "key").toEqual(["z"]);
  });
});

describe.skipIf(!hasBrowser || !hasTools).each(targets.slice(0, 1))("a terminal on $label", (target) => {
  const computer = useComputer(target, { desktop: true });

  test("gets every character, though it answers no ping", async () => {
    const { desktop } = computer();
    const script = "stty -echo; read first; touch ready; grep -m 1 . > typed";
    const terminal = await computer().spawn([
      "env",
      "-u",
      "LANG",
      "LC_CTYPE=C.UTF-8",
      "xterm",
      "-e",
      "sh",
      "-c",
      script,
    ]);
    await soon(() => desktop.press("Enter").then(() => computer().exec("test -e ready"))).toMatchObject({
      exitCode: 0,
    });
    const text = `${SAMPLE} ${mixedText(500)}\n`;
    await desktop.type(text);
    await terminal.wait();
    expect((await computer().exec("cat typed")).stdout).toBe(text);
  });
});
