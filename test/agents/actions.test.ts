// @module-tag quick
import { expect, test } from "vitest";
import { changesScreen, type DesktopAction, performAction } from "../../agents/actions.js";
import { DesktopApi } from "../../protocol/desktop/api.js";

const RESULTS: Record<string, unknown> = { cursor: { x: 1, y: 2 }, windows: [], launch: { pid: 7 } };
const at = { x: 1, y: 2 };
const keys = ["shift"];

/** The real client, with its validation. The adapters' and the servers' tests run these requests on an X server. */
async function requestsFor(action: DesktopAction, signal?: AbortSignal) {
  const requests: object[] = [];
  const desktop = new DesktopApi(async (request, options) => {
    requests.push({ type: request.action, ...(request.params as object), signal: options.signal });
    return { value: RESULTS[request.action], payload: [] } as never;
  });
  await performAction(desktop, action, signal);
  return requests;
}

test.each<DesktopAction>([
  { type: "click", ...at, button: "right", count: 2, keys },
  { type: "click" },
  { type: "move", ...at },
  { type: "mouseDown", ...at, button: "middle" },
  { type: "mouseUp", button: "middle" },
  { type: "drag", path: [at, { x: 3, y: 4 }], button: "right", keys, durationMs: 5 },
  { type: "scroll", ...at, dx: 1, dy: -2, keys },
  { type: "type", text: "é" },
  { type: "press", keys, count: 2, holdMs: 3 },
  { type: "keyDown", key: "a" },
  { type: "keyUp", key: "a" },
  { type: "launch", command: "xterm", waitForWindow: true },
  { type: "screenshot", region: { ...at, width: 3, height: 4 }, width: 6, height: 8 },
  { type: "readClipboard" },
])("$type is sent with all its fields and the signal", async (action) => {
  const { signal } = new AbortController();
  expect(await requestsFor(action, signal)).toEqual([{ ...action, signal }]);
});

test.each<DesktopAction>([
  { type: "cursor" },
  { type: "windows" },
  { type: "focusWindow", id: 5 },
  { type: "closeWindow", id: 5 },
])("$type is sent with all its fields", async (action) => {
  expect(await requestsFor(action)).toEqual([action]);
});

test("a move that holds keys is a scroll of no notches", async () => {
  expect(await requestsFor({ type: "move", ...at, keys })).toEqual([{ type: "scroll", ...at, keys }]);
  expect(await requestsFor({ type: "move", ...at, keys: [] })).toEqual([{ type: "move", ...at }]);
});

test("a wait sends nothing, can be aborted, and gives the screen time to change", async () => {
  expect(await requestsFor({ type: "wait", durationMs: 1 })).toEqual([]);
  const long: DesktopAction = { type: "wait", durationMs: 300_000 };
  await expect(requestsFor(long, AbortSignal.abort())).rejects.toMatchObject({ code: "ABORTED" });
  expect([changesScreen(long), changesScreen({ type: "cursor" })]).toEqual([true, false]);
});
