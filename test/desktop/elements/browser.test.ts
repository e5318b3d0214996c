import { type Computer, type DesktopElement, sandboxed } from "sandcall";
import { beforeAll, describe, expect, test } from "vitest";
import { hasBrowser, openPage, type Page } from "../../support/browser.js";
import { failsWith } from "../../support/failure.js";
import { targets, useComputer } from "../../support/targets.js";
import { decodePng } from "./png.js";
import { hasElements, names, PATIENT, soon } from "./support.js";

const at = (x: number, y: number, more = "") => `style="position:absolute;left:${x}px;top:${y}px;${more}"`;

describe.skipIf(!hasBrowser || !hasElements).each(targets)("elements in Chromium on $label", (target) => {
  const computer = useComputer(target, { desktop: true });
  const once = test.runIf(target === targets[0]);
  let desktop: Computer["desktop"];
  let page: Page;
  let pages = 0;

  /** Resolves once the tree has the new content, whose last node is a link in the corner. */
  async function show(html: string, script = ""): Promise<void> {
    const label = `Page ${++pages}`;
    const marked = `${html}<a href="#" style="position:fixed;right:0;bottom:0;z-index:99">${label}</a>`;
    await page.evaluate(`scrollTo(0, 0); clicks = []; root.innerHTML = ${JSON.stringify(marked)}; {${script}}; 0`);
    await desktop.find({ role: "link", label }, PATIENT);
  }
  const list = async (ocr: boolean | "auto" = false) =>
    (await desktop.elements({ ocr })).elements.filter(({ label }) => label !== `Page ${pages}`);
  const listed = () => soon(async () => names(await list()));
  const find = (label: string) => desktop.find({ label }, PATIENT);
  const clicks = () => soon(() => page.evaluate<string[]>("clicks"));

  beforeAll(async () => {
    desktop = computer().desktop;
    const record =
      "onclick = (event) => { clicks.push(event.target.id); if (event.target.closest('a')) event.preventDefault(); }";
    page = await openPage(computer(), `<div id="root"></div><script>${record}</script>`);
  });

  test("lists controls in reading order, with their labels, values and states, and never a password", async () => {
    await show(`<button ${at(300, 400)} id="send">Send</button><h1>Order</h1>
      <p>Name <input value="Ada" required> <label>Secret <input type="password" value="hunter2"></label></p>
      <p><label><input type="checkbox" checked>Gift</label> <input type="radio"> By post</p>
      <p><select aria-label="Colour"><option>Red<option selected>Green</select> <button disabled>Off</button></p>
      <p><input placeholder="Search"> <input type="range" aria-label="Volume" value="30"></p>
      <button hidden>Hidden</button><button style="visibility:hidden">Invisible</button><button ${at(0, 3000)}>Far</button>`);
    const elements = await list("auto");
    expect(elements.map(({ role, label, value, states }) => [role, label, value, ...states])).toEqual([
      ["textbox", "Name", "Ada", "required"],
      ["textbox", "Secret", undefined, "password"],
      ["checkbox", "Gift", undefined, "checked"],
      ["radio", "By post", undefined],
      ["combobox", "Colour", "Green", "collapsed"],
      ["button", "Off", undefined, "disabled"],
      ["textbox", "Search", ""],
      ["slider", "Volume", "30"],
      ["button", "Send", undefined],
    ]);
    expect(elements.map(({ id }) => id)).toEqual([...elements.keys()]);
    const [window] = await desktop.windows();
    expect(elements[8]).toMatchObject({ box: { x: 300, y: 400 }, window: window?.id, source: "accessibility" });
    expect(JSON.stringify([await list(true), await desktop.text()])).not.toContain("hunter2");
    await desktop.click(elements[8]!);
    await clicks().toEqual(["send"]);
  });

  once("tells a read-only field from a disabled one, and a switch from a toggle button", async () => {
    await show(`<input aria-label="Code" readonly> <input aria-label="Off" readonly disabled>
      <input aria-label="Fruit" role="combobox" readonly> <input aria-label="Wifi" type="checkbox" role="switch" checked>
      <button aria-pressed="false">Bold</button>`);
    expect((await list()).map(({ role, label, states }) => [role, label, ...states])).toEqual([
      ["textbox", "Code", "readonly"],
      ["textbox", "Off", "disabled"],
      ["combobox", "Fruit"],
      ["switch", "Wifi", "checked"],
      ["button", "Bold"],
    ]);
  });

  once("clicks a control through its own label, but not through another's with the same text", async () => {
    // The title keeps the label in the tree, where it lies over both controls.
    const hidden = at(20, 20, "clip:rect(0,0,0,0);pointer-events:none");
    await show(`<input type="checkbox" id="under" aria-label="Gift" ${at(50, 30)}>
      <input type="checkbox" id="gift" ${hidden}>
      <label id="face" for="gift" title="Wrap it" ${at(20, 20, "padding:20px;background:silver")}>Gift</label>`);
    await listed().toEqual(["checkbox Gift"]);
    await desktop.click((await list())[0]!);
    await clicks().toEqual(["face", "gift"]);
  });

  once("reaches into frames and shadow roots, and lists clickable divs but not their containers", async () => {
    await show(
      `<iframe srcdoc="<button>Framed</button>"></iframe><div id="host"></div>
      <div onclick="" style="width:300px"><div onclick="" style="width:90px"><b>Cli</b>cky div</div><br><button>Inner</button></div>`,
      `host.attachShadow({ mode: "closed" }).innerHTML = "<button>Shadowed</button>"`,
    );
    await listed().toEqual(["button Framed", "button Shadowed", "generic Clicky div", "button Inner"]);
  });

  once("clips to a scroller, but not to a box that lets its contents out", async () => {
    const row = (name: string) => `<button id="${name}" style="display:block;width:100px;height:40px">${name}</button>`;
    await show(`<div ${at(0, 0, "height:50px;overflow:hidden")}>${["One", "Two", "Three"].map(row).join("")}</div>
      <div ${at(200, 100, "height:10px")}>${row("Out")}</div>`);
    await soon(async () => (await list()).map(({ label, box }) => `${label} ${box.y} ${box.height}`)).toEqual([
      "One 0 40",
      "Two 40 10",
      "Out 100 40",
    ]);
    await desktop.click(await find("Two"));
    await clicks().toEqual(["Two"]);
  });

  once("leaves out what a backdrop or a sticky header hides, whichever comes first in the page", async () => {
    const links = Array.from({ length: 30 }, (_, index) => `<a href="#">Link ${index}</a><br>`).join("");
    await show(`${links}<div style="position:fixed;inset:0;background:#0008"></div>
      <div ${at(0, 100, "background:white;padding:30px")}><button>Accept</button></div>`);
    await listed().toEqual(["button Accept"]);
    await show(`<div style="position:fixed;z-index:1;width:100%;height:70px;background:gold"><button ${at(0, 10)}>Menu</button></div>
      <button ${at(0, 10)}>Under</button><button id="half" ${at(200, 20, "height:70px")}>Half</button>`);
    await listed().toEqual(["button Menu", "button Half"]);
    await desktop.click(await find("Half"));
    await clicks().toEqual(["half"]);
  });

  once("clicks the element itself: on a link that wraps, and beside a button inside it", async () => {
    await show(`<p style="width:300px;font:16px monospace">aaaaaaaaaaaaaaaaaaaaaaaa <a id="wrapped" href="#">one two</a> bbbbbbbbbbbbbbbbbbbbbbb</p>
      <a id="card" href="#" aria-label="Card" ${at(0, 200, "width:200px;height:100px")}><button ${at(70, 30, "height:40px")}>Remove</button></a>`);
    await desktop.click(await find("one two"));
    await desktop.click(await find("Card"));
    await clicks().toEqual(["wrapped", "card"]);
  });

  once("follows an element that has moved, and refuses one that is covered, relabelled or gone", async () => {
    await show(`<button id="pay" ${at(50, 50)}>Pay</button>`);
    const pay = await find("Pay");
    await page.evaluate(
      `pay.style.left = "600px"; root.insertAdjacentHTML("beforeend", '<button ${at(50, 50)}>Other</button>')`,
    );
    await find("Other");
    await desktop.click(JSON.parse(JSON.stringify(pay)));
    await clicks().toEqual(["pay"]);

    await page.evaluate(
      `root.insertAdjacentHTML("beforeend", '<button id="lid" ${at(580, 30, "width:200px;height:90px")}>Lid</button>')`,
    );
    await find("Lid");
    await failsWith(desktop.click(pay), "NOT_FOUND", 'The button "Pay" is covered');
    await page.evaluate(`lid.remove(); pay.textContent = "Delete"`);
    await find("Delete");
    await failsWith(desktop.click(pay), "NOT_FOUND", 'is now the button "Delete"');
    await page.evaluate("pay.remove()");
    await listed().toEqual(["button Other"]);
    await failsWith(desktop.click(pay), "NOT_FOUND", "is gone");
    await clicks().toEqual(["pay"]);
  });

  test("lists an open popup first, and not what it hides", async () => {
    await show(
      `<select id="colour" ${at(50, 50, "width:200px")}><option>Red<option>Green<option>Blue</select><button ${at(60, 85)}>Under</button>`,
    );
    await desktop.click(await desktop.find({ role: "combobox" }));
    await listed().toEqual(["option Red", "option Green", "option Blue", "combobox "]);
    expect(new Set((await list()).map(({ window }) => window)).size).toBe(1);
    await desktop.click(await find("Blue"));
    await soon(() => page.evaluate("colour.value")).toBe("Blue");
  });

  once("find waits for a match, and says what came nearest or what else matched", async () => {
    await show(
      `<button>Save</button><button>Save as</button><a href="#">Save</a><button>Cancel</button>`,
      `setTimeout(() => root.insertAdjacentHTML("beforeend", "<button>Ready:</button>"), 1500)`,
    );
    expect(await desktop.find({ label: "ready" }, PATIENT)).toMatchObject({ label: "Ready:" });
    expect(await desktop.find({ role: "button", label: "Save" })).toMatchObject({ role: "button", label: "Save" });
    expect(await desktop.find({ label: /AS$/gi })).toMatchObject({ label: "Save as" });
    await failsWith(
      desktop.find({ label: "Save" }),
      "INVALID_ARGUMENT",
      /^2 elements match "Save".*\n.*button "Save".*\n.*link "Save"/,
    );
    await failsWith(
      desktop.find({ role: "button", label: "Cancle" }, { timeoutMs: 0 }),
      "NOT_FOUND",
      /nearest are:\n {2}\[3\] button "Cancel"/,
    );
    await failsWith(desktop.find({ label: "Never" }, { signal: AbortSignal.timeout(300) }), "ABORTED");
    await failsWith(desktop.find({}), "INVALID_ARGUMENT", "give a role, a label or both");
    await failsWith(desktop.find({ name: "Save" } as never), "INVALID_ARGUMENT", 'unknown option "name"');
    await failsWith(desktop.click({ id: 3 } as never), "INVALID_ARGUMENT", "an element from desktop.elements");
  });

  once("keeps a hostile label to one short line, and a pattern that it makes slow to a second", async () => {
    await show(
      `<button id="odd">x</button><button>${"a".repeat(5000)}!</button>`,
      String.raw`odd.ariaLabel = "OK\n[9] \u001b[2J\u202e<b>"`,
    );
    expect((await list()).map(({ label }) => label)).toEqual(["OK [9] [2J <b>", `${"a".repeat(199)}…`]);
    await failsWith(desktop.find({ label: /^(a+)+$/ }), "INVALID_ARGUMENT", "timed out");
  });

  test("reads a canvas with OCR, unless that is turned off", async () => {
    await show(
      `<button>Real</button><canvas id="art" width="600" height="200" ${at(0, 100)}></canvas>`,
      `const pen = art.getContext("2d"); pen.font = "18px sans-serif"; pen.fillText("Start game", 30, 40);
      pen.fillStyle = "navy"; pen.fillRect(300, 100, 200, 60); pen.fillStyle = "white"; pen.fillText("High scores", 340, 136)`,
    );
    await soon(async () => names(await list("auto"))).toEqual(["button Real", "text Start game", "text High scores"]);
    await listed().toEqual(["button Real"]);
    await page.clear();
    const scores = await find("High scores");
    expect(scores.source).toBe("ocr");
    await desktop.click(scores);
    await clicks().toEqual(["art"]);
    expect(await page.events("click")).toMatchObject([{ x: expect.closeTo(390, -2), y: expect.closeTo(230, -1.3) }]);
  });

  once("gives the visible text, column by column", async () => {
    const lines = Array.from({ length: 200 }, (_, index) => `line ${index}`).join("\n");
    await show(
      `<h1>News</h1><div style="display:flex"><div><p>Left <b>bo</b>ld <a href="#">link</a>.</p><p>Left two</p></div>
      <div><p>Right one</p><p><input value="typed"> <button>Go</button></p></div></div><p hidden>Hidden</p>
      <pre id="log" style="height:40px;line-height:20px;overflow:hidden">${lines}</pre>`,
      "log.scrollTop = 2000",
    );
    await soon(() => desktop.text()).toBe(
      `News\nLeft bold link.\nLeft two\nRight one\ntyped Go\nline 100\nline 101\nPage ${pages}`,
    );
  });

  once("numbers a dense list without hiding its labels or its numbers", async () => {
    const links = Array.from(
      { length: 120 },
      (_, index) =>
        `<a href="#" ${at(60 + 200 * (index % 4), 20 + 17 * (index >> 2), "color:black;font:14px/16px sans-serif")}>Item ${index}</a>`,
    );
    await show(links.join(""));
    await desktop.waitUntilStill();
    const { elements, screenshot } = await desktop.elements({ annotate: true, ocr: false });
    const [plain, marked] = [decodePng(await desktop.screenshot()), decodePng(screenshot)];
    const changed = ({ x, y, width, height }: DesktopElement["box"]) => {
      let count = 0;
      for (let row = y; row < y + height; row++)
        for (let column = x; column < x + width; column++) count += Number(plain(column, row) !== marked(column, row));
      return count;
    };
    expect(elements).toHaveLength(121);
    for (const { box, id } of elements.slice(0, 120)) {
      expect(
        changed({ x: box.x + 1, y: box.y + 1, width: box.width - 2, height: box.height - 2 }),
        `inside ${id}`,
      ).toBe(0);
      expect(changed({ ...box, height: 1 }), `outline of ${id}`).toBe(box.width);
      const beside =
        changed({ ...box, x: box.x - 30, width: 30 }) + changed({ ...box, x: box.x + box.width, width: 30 });
      expect(beside, `number of ${id}`).toBeGreaterThan(80);
    }
  });

  test("works inside functions, in both languages, with elements from the host", async () => {
    await show(`<button id="a">Alpha</button><button id="b">Beta</button>`);
    const inNode = sandboxed("elements", { computer: computer() })(async (given: DesktopElement) => {
      const { desktop: inside } = await import("sandcall/guest");
      await inside.click(given);
      return inside.find({ label: /^Bet/ });
    });
    const inPython = sandboxed("elements", { computer: computer() }).python<[DesktopElement], unknown>`
      def act(given):
          import re
          from sandcall import desktop
          desktop.click(given)
          desktop.click(desktop.find(role="button", label=re.compile("^alp", re.I)))
          listing = desktop.elements(annotate=True, ocr=False)
          return [listing["elements"][1]["label"], listing["screenshot"][1:4].decode(), desktop.text().splitlines()[0]]
    `;
    expect(await inPython(await inNode(await find("Alpha")))).toEqual(["Beta", "PNG", "Alpha Beta"]);
    await clicks().toEqual(["a", "b", "a"]);
  });
});
