// Makes every application read the keyboard's map again.
import type { Callback } from "x11";
import type { XConnection } from "../x/connection.js";

interface XInput {
  firstEvent: number;
  ListInputDevices(callback: Callback<{ id: number; use: number; name: string }[]>): void;
}

/** The library's own way to send a request. Its FakeInput cannot name a device. */
interface RawClient {
  seq_num: number;
  pack_stream: { put(request: Buffer): void; submit(): void };
}

const EXTENSION_KEYBOARD = 3;
const DEVICE_KEY_RELEASE = 2;
const FAKE_INPUT = 2;

/**
 * Chromium ignores a change to the map, and would see no `key` and no shortcut in a newly bound keycode. It does notice
 * a change of keyboards, which the server announces whenever input comes from another device than before. So the
 * server's own keyboard releases `idleKeycode`, which is not down, and which therefore reaches no application.
 */
export async function announceKeymap(x: XConnection, idleKeycode: number): Promise<void> {
  const xinput = await x.extension<XInput>("xinput");
  const { majorOpcode } = await x.extension<{ majorOpcode: number }>("xtest");
  const devices = await x.wait<{ id: number; use: number; name: string }[]>((done) => xinput.ListInputDevices(done));
  const other = devices.find(({ use, name }) => use === EXTENSION_KEYBOARD && !name.includes("XTEST"));
  if (!other) return;
  const request = Buffer.alloc(36);
  request.set([majorOpcode, FAKE_INPUT, request.length / 4, 0, xinput.firstEvent + DEVICE_KEY_RELEASE, idleKeycode]);
  request[35] = other.id;
  const client = x.client as unknown as RawClient;
  client.seq_num++;
  client.pack_stream.put(request);
  client.pack_stream.submit();
}
