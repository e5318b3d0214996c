// @module-tag quick
// @module-tag needs-local
import { getEventListeners } from "node:events";
import { type Computer, sandboxed } from "sandcall";
import { describe, expect, test } from "vitest";
import { DesktopApi } from "../../protocol/desktop/api.js";
import { Reply } from "../../protocol/link/peer.js";
import { coded, wrappers } from "../support/calls.js";
import { targets, useComputer } from "../support/targets.js";

test("an abort releases only the keys and buttons that are still down", async () => {
  const sent: unknown[] = [];
  const desktop = new DesktopApi(async (request) => {
    sent.push(request);
    return new Reply(undefined, []);
  });
  const controller = new AbortController();
  const { signal } = controller;
  for (let count = 0; count < 100; count++) {
    await Promise.all([desktop.keyDown("a", { signal }), desktop.keyUp("a")]);
    await desktop.mouseDown({ signal });
    await desktop.mouseUp({ button: "left" });
  }
  expect(getEventListeners(signal, "abort")).toEqual([]);
  await desktop.keyDown("b", { signal });
  await desktop.keyDown("b", { signal });
  sent.length = 0;
  controller.abort();
  expect(sent).toEqual([{ action: "keyUp", params: { key: "b" } }]);
});

describe.each(targets.slice(0, 1))("before a call starts on $label", (target) => {
  const computer = useComputer(target);
  const { node, python } = wrappers(computer);

  test("an abort ends the wait for a computer, and the function never runs", async () => {
    const controller = new AbortController();
    let provide = (_: Computer) => {};
    const late = new Promise<Computer>((resolve) => {
      provide = resolve;
    });
    const write = sandboxed("default", { computer: () => late })((name: string) =>
      process.getBuiltinModule("fs").writeFileSync(name, ""),
    );
    const call = write.with({ signal: controller.signal })("aborted");
    controller.abort("enough");
    await expect(call).rejects.toMatchObject({ code: "ABORTED", cause: "enough" });
    provide(computer());
    await write("later");
    expect(await computer().files.exists("aborted")).toBe(false);
  });

  test("a cwd that may not be entered is named, for functions and commands", async () => {
    await computer().exec("mkdir -p locked/inner && chmod 000 locked");
    for (const cwd of ["locked", "locked/inner"]) {
      const refused = coded("UNAUTHORIZED", `/${cwd}`);
      await expect(node(() => 1).with({ cwd, retries: 2 })()).rejects.toEqual(refused);
      await expect(python("def f(): pass").with({ cwd })()).rejects.toEqual(refused);
      await expect(computer().exec("true", { cwd })).rejects.toEqual(refused);
    }
  });
});
