// @module-tag needs-local
import { mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { Computer, type WindowInfo } from "sandcall";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { findPrograms } from "../../../common/which.js";
import { failsWith } from "../../support/failure.js";
import { hasProgram, missing } from "../../support/requirements.js";
import { targets, useComputer } from "../../support/targets.js";
import { hasElements, names, PATIENT, soon } from "./support.js";

const hasToolkits = !missing(
  ["zenity", "gtk4-widget-factory", "featherpad"].every(hasProgram),
  "An application of GTK 3, GTK 4 or Qt",
  "apt-get install zenity gtk-4-examples featherpad",
);

describe.skipIf(!hasElements || !hasToolkits)("elements of native applications", () => {
  const computer = useComputer(targets[0]!, { desktop: { width: 1400, height: 900 } });
  let desktop: Computer["desktop"];
  const list = async () => (await desktop.elements({ ocr: false })).elements;
  const listed = () => soon(async () => names(await list()));
  const find = (role: string, label: string | RegExp) => desktop.find({ role, label }, PATIENT);

  async function open(command: string): Promise<WindowInfo> {
    const { pid, window } = await desktop.launch(command, {
      waitForWindow: true,
      env: { GSK_RENDERER: "cairo" },
      ...PATIENT,
    });
    onTestFinished(async () => {
      await computer().exec(["bash", "-c", `kill -9 -- -${pid}`]);
      await soon(async () => (await desktop.windows()).map(({ id }) => id)).not.toContain(window?.id);
    });
    return window!;
  }
  const question = (yes: string) => open(`zenity --question --text=Sure --ok-label=${yes} --cancel-label=Not${yes}`);

  beforeAll(() => {
    desktop = computer().desktop;
  });

  test("GTK 3: a form is filled in by its labels, and its password stays unread", async () => {
    await open(
      "zenity --forms --text=Login --add-entry=Name --add-password=Secret --add-combo=Plan --combo-values='Free|Paid' > answer",
    );
    await listed().toEqual(["textbox Name", "textbox Secret", "combobox Plan", "button Cancel", "button OK"]);
    for (const [label, text] of [
      ["Secret", "hunter2"],
      ["Name", "Ada"],
    ] as const) {
      await desktop.click(await find("textbox", label));
      await desktop.type(text);
    }
    await desktop.click(await find("combobox", "Plan"));
    await desktop.click(await find("menuitem", "Paid"));
    await soon(async () => (await list()).map(({ value }) => value).slice(0, 3)).toEqual(["Ada", undefined, "Paid"]);
    expect(await desktop.text()).toBe("Login\nName Ada\nSecret\nPlan Paid\nCancel OK");
    await desktop.click(await find("button", "OK"));
    await soon(() => computer().files.readText("answer")).toBe("Ada|hunter2|Paid\n");
  });

  test("GTK 4: positions follow the window, hidden pages are left out, and a popover is read", async () => {
    const { id } = await open("gtk4-widget-factory");
    const password = await find("textbox", /^Password/);
    expect(password.states).toContain("password");
    await desktop.moveWindow(id, 40, 70);
    await desktop.click(password);
    await soon(async () => (await find("textbox", /^Password/)).states).toContain("focused");
    const menu = (await list()).find(({ role }) => role === "button");
    await desktop.click(menu!);
    const item = await desktop.find({ label: /^Transition Pages/ }, { ...PATIENT, ocr: false });
    await desktop.click(item);
    // Choosing an item closes the popover, and so would a click beside it, but that would not change the setting.
    await listed().not.toContain(names([item])[0]);
    await desktop.click(menu!);
    await soon(async () => (await list()).find(({ label }) => label === item.label)?.states.includes("checked")).toBe(
      !item.states.includes("checked"),
    );
    await desktop.press("Escape");
    await desktop.click(await find("tab", "Page 2"));
    await listed().not.toContain("link link button");
  });

  test("Qt: a menu opens, and hides what is under it", async () => {
    await open("featherpad");
    await desktop.type("Some notes");
    await soon(async () => (await list()).map(({ value }) => value)).toContain("Some notes");
    const newTab = await find("button", "New");
    await desktop.click(await find("menuitem", "File"));
    await find("menuitem", "Save As");
    await failsWith(desktop.click(newTab), "NOT_FOUND", "covered");
    await desktop.click(await find("menuitem", "New"));
    await soon(async () => (await list()).filter(({ role }) => role === "tab")).toHaveLength(2);
  });

  test("windows are listed from the top, and a click avoids the window above", async () => {
    const lower = await question("Low");
    await desktop.moveWindow(lower.id, 100, 100);
    const button = await find("button", "Low");
    const upper = await question("High");
    await desktop.moveWindow(upper.id, 700, 500);
    await listed().toEqual(["button NotHigh", "button High", "button NotLow", "button Low"]);
    await desktop.moveWindow(upper.id, 100, 100);
    await listed().toEqual(["button NotHigh", "button High"]);
    await failsWith(desktop.click(button), "NOT_FOUND", "covered");
    await desktop.moveWindow(upper.id, button.box.x + 20, 120);
    await soon(async () => (await find("button", "Low")).box.width).toBeLessThan(21);
    await desktop.click(button);
    await listed().toEqual(["button NotHigh", "button High"]);
  });

  test("OCR reads a window that has no tree, and follows it when it moves", async () => {
    const { id } = await open("xterm -fa Monospace -fs 14 -e 'echo Hello from the terminal; cat'");
    const line = await find("text", "Hello from the terminal");
    expect(line).toMatchObject({ source: "ocr", window: id });
    expect(await desktop.text()).toMatch(/^Hello from the terminal/);
    await desktop.moveWindow(id, 20, 400);
    await desktop.waitUntilStill();
    await desktop.click(line);
    expect(await desktop.cursor()).toEqual({ x: expect.closeTo(150, -2), y: expect.closeTo(412, -1.3) });
    await desktop.minimizeWindow(id);
    await failsWith(desktop.click(line), "NOT_FOUND", "gone or covered");
  });

  test("a frozen application costs only its own elements, and is reported", async () => {
    const frozen = await question("Cold");
    await desktop.moveWindow(frozen.id, 100, 100);
    const cold = await find("button", "Cold");
    await question("Warm");
    await find("button", "Warm");
    await computer().exec(["bash", "-c", `kill -STOP ${frozen.pid}`]);
    const { elements, warnings } = await desktop.elements({ ocr: false });
    expect(names(elements)).toEqual(["button NotWarm", "button Warm"]);
    expect(warnings).toEqual([expect.stringContaining(`"Question" (pid ${frozen.pid}) did not answer for 2 s`)]);
    await failsWith(desktop.click(cold), "NOT_FOUND", "did not answer");
    await computer().exec(["bash", "-c", `kill -CONT ${frozen.pid}`]);
    await find("button", "Cold");
  });

  test.for([
    ["cyclic", ["button Still here"], []],
    ["deep", ["button Still here"], [/over 20000 nodes or 200 levels/]],
    // A busy machine reaches the limit on time first.
    ["huge", expect.anything(), [/over 20000 nodes or 200 levels|took over 15 s/]],
    ["crashing", [], [/exited while it was read/]],
  ] as const)("a tree that is %s does not stop the listing", async ([fault, expected, warned]) => {
    const entryPoints = [fileURLToPath(new URL("odd-application.ts", import.meta.url))];
    const { outputFiles } = await build({ entryPoints, bundle: true, platform: "node", write: false });
    await computer().files.write("odd.cjs", outputFiles[0]!.text);
    const { x, y, width, height } = await open("xterm -T Odd -e cat");
    let output = "";
    const application = await computer().spawn(["node", "odd.cjs", fault, ...[x, y, width, height].map(String)], {
      onStdout: (text) => (output += text),
    });
    onTestFinished(async () => void (await application.kill()));
    await soon(async () => output).toBe("ready\n");
    const { elements, warnings } = await desktop.elements({ ocr: false });
    expect(names(elements)).toEqual(expected);
    expect(warnings).toEqual(warned.map((pattern) => expect.stringMatching(pattern)));
  });

  test("the bus is started again if it dies", async () => {
    const { stdout: pid } = await computer().exec(
      "dbus-send --session --print-reply=literal --dest=org.freedesktop.DBus / org.freedesktop.DBus.GetConnectionUnixProcessID string:org.freedesktop.DBus",
    );
    expect(await computer().exec(["bash", "-c", `kill -9 ${pid.trim().split(" ").at(-1)}`])).toMatchObject({
      exitCode: 0,
    });
    await soon(async () => (await desktop.elements()).warnings).toEqual([]);
    await question("Again");
    await find("button", "Again");
  });
});

test.skipIf(!hasElements)("a desktop without the packages starts, and elements says what to install", async () => {
  // The process provider looks for programs on the PATH that it is given.
  const folder = mkdtempSync(path.join(tmpdir(), "sandcall-path-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const program of ["Xvfb", "openbox", "sh", "xkbcomp"])
    symlinkSync(findPrograms(program, process.env.PATH)[0]!, path.join(folder, program));
  await using bare = await Computer.start({ provider: "process", desktop: true, env: { PATH: folder } });
  await failsWith(
    bare.desktop.elements(),
    "UNAVAILABLE",
    /apt-get install at-spi2-core dbus.*apt-get install tesseract-ocr/,
  );
  await failsWith(bare.desktop.find({ label: "OK" }), "UNAVAILABLE", "at-spi2-core");
  symlinkSync(findPrograms("tesseract", process.env.PATH)[0]!, path.join(folder, "tesseract"));
  expect(await bare.desktop.elements()).toEqual({ elements: [], warnings: [expect.stringContaining("at-spi2-core")] });
});
