// @module-tag quick
import { Computer, sandboxed } from "sandcall";
import { describe, expect, test } from "vitest";

describe("the Node worker that starts with the computer", () => {
  test("has the variables and module paths of one started later", async () => {
    await using computer = await Computer.start({ provider: "process", workers: { max: 1 } });
    const look = sandboxed("first", { computer })(async () => ({
      pid: process.pid,
      variables: { ...process.env, SANDCALL_FAMILY: "" },
      paths: Reflect.get((await import("node:module")).default, "globalPaths"),
    }));
    const first = await look();
    await sandboxed("first", { computer })(() => process.exit(1))().catch(() => {});
    const later = await look();
    expect(later.pid).not.toBe(first.pid);
    expect({ ...first, pid: later.pid }).toEqual(later);
  });

  test("is not used when the computer has variables that Node reads as it starts", async () => {
    await using computer = await Computer.start({ provider: "process", env: { NODE_OPTIONS: "--title=given" } });
    expect(await sandboxed("first", { computer })(() => process.title)()).toBe("given");
  });
});
