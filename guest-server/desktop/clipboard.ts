// X has no stored clipboard: its owner hands the text to each client that asks, large text in pieces (ICCCM, section 2).
import { EventEmitter, on } from "node:events";
import { SandboxError } from "../../common/errors.js";
import { MAX_CLIPBOARD_BYTES } from "../../protocol/desktop/actions.js";
import { MIB } from "../../protocol/limits.js";
import { joined } from "../../protocol/link/frames.js";
import { Reply } from "../../protocol/link/peer.js";
import type { ActionContext, ActionHandlers } from "./action.js";
import type { XConnection } from "./x/connection.js";
import { hiddenWindow, type Property, packEvent, perConnection, REPLACE } from "./x/properties.js";

const PROPERTY_CHANGES = 0x400000;
const SELECTION_NOTIFY = 31;
const [NEW_VALUE, DELETED] = [0, 1];
/** Within the size of a core request. */
const PIECE_BYTES = 128 * 1024;
const ANSWER_TIMEOUT_MS = 3000;
const NAMES = ["CLIPBOARD", "TARGETS", "INCR", "ATOM", "UTF8_STRING", "STRING", "TEXT"] as const;

/** Which fields it has depends on its name. */
type XEvent = { name: string } & Record<
  "wid" | "atom" | "state" | "time" | "owner" | "requestor" | "selection" | "target" | "property",
  number
>;

const atomsOf = perConnection(async (x) => {
  const entries = await Promise.all(NAMES.map(async (name) => [name, await x.atom(name)]));
  const mime = await x.atom("text/plain;charset=utf-8");
  return { ...(Object.fromEntries(entries) as Record<(typeof NAMES)[number], number>), mime };
});

/** The client's events without its errors. An error from any request would otherwise end every transfer in progress. */
const eventsOf = perConnection((x) => {
  const events = new EventEmitter().setMaxListeners(0);
  x.client.on("event", (event) => events.emit("event", event));
  return events;
});

const ownerOf = perConnection((x) => {
  const owner = { window: hiddenWindow(x), text: Buffer.alloc(0) as Buffer };
  x.client.on("event", (event: XEvent) => {
    // It fails if the client that asked goes away, or stops reading.
    if (event.name === "SelectionRequest") answerSelectionRequest(x, event, owner.text).catch(() => {});
  });
  return owner;
});

export const clipboardActions: ActionHandlers<"readClipboard" | "writeClipboard"> = {
  async readClipboard(_, context) {
    const { CLIPBOARD, UTF8_STRING, STRING } = await atomsOf(context.x);
    const { window, text } = ownerOf(context.x);
    if ((await context.x.request<number>("GetSelectionOwner", CLIPBOARD)) === window)
      return new Reply(undefined, [text]);
    const fetched = (await fetchAs(UTF8_STRING, context)) ?? (await fetchAs(STRING, context));
    return new Reply(undefined, fetched ? [fetched] : []);
  },

  async writeClipboard(_, { x, payload }) {
    const text = joined(payload);
    checkLength(text.length);
    const owner = ownerOf(x);
    owner.text = text;
    x.send("SetSelectionOwner", owner.window, (await atomsOf(x)).CLIPBOARD, 0);
  },
};

function checkLength(bytes: number): void {
  if (bytes <= MAX_CLIPBOARD_BYTES) return;
  throw new SandboxError(
    "LIMIT_EXCEEDED",
    `The clipboard's text is over ${MAX_CLIPBOARD_BYTES / MIB} MiB. Pass it as a file instead.`,
  );
}

/** Buffers events from now on, so that none is missed between two waits. Each wait has its own timeout. */
function watch(x: XConnection) {
  const events = on(eventsOf(x), "event");
  return {
    async next(wanted: (event: XEvent) => boolean): Promise<XEvent> {
      const timer = setTimeout(() => events.return?.(), ANSWER_TIMEOUT_MS);
      try {
        for (let step = await events.next(); !step.done; step = await events.next())
          if (wanted(step.value[0])) return step.value[0];
      } finally {
        clearTimeout(timer);
      }
      throw new SandboxError(
        "TIMEOUT",
        `The application that holds the clipboard did not answer within ${ANSWER_TIMEOUT_MS} ms. It may be frozen.`,
      );
    },
    stop: (): void => void events.return?.(),
  };
}

function isChange(window: number, property: number, state: number): (event: XEvent) => boolean {
  return (event) =>
    event.name === "PropertyNotify" && event.wid === window && event.atom === property && event.state === state;
}

/** Returns the clipboard's text in UTF-8, or undefined if its owner cannot convert it to `target`. */
async function fetchAs(target: number, { x, channel }: ActionContext): Promise<Buffer | undefined> {
  const atoms = await atomsOf(x);
  // A window for each read, so that a late answer to an earlier one goes nowhere.
  const window = hiddenWindow(x, PROPERTY_CHANGES);
  const property = atoms.CLIPBOARD;
  const take = (): Promise<Property> => x.request("GetProperty", 1, window, property, 0, 0, MAX_CLIPBOARD_BYTES / 4);
  const events = watch(x);
  try {
    x.send("ConvertSelection", window, atoms.CLIPBOARD, target, property, 0);
    const answer = await events.next(({ name, requestor }) => name === "SelectionNotify" && requestor === window);
    if (!answer.property) return undefined;
    let piece = await take();
    const inPieces = piece.type === atoms.INCR;
    const pieces: Buffer[] = [];
    let length = 0;
    do {
      if (channel.cancelled) throw channel.cancelled;
      if (inPieces) piece = await events.next(isChange(window, property, NEW_VALUE)).then(take);
      length += piece.data.length;
      checkLength(length + piece.bytesAfter);
      pieces.push(piece.data);
    } while (inPieces && (piece.data.length > 0 || piece.type === 0));
    const bytes = Buffer.concat(pieces);
    if (piece.type === atoms.STRING) return Buffer.from(bytes.toString("latin1"));
    // Some owners send their image, whatever was asked for.
    return piece.type === atoms.UTF8_STRING || piece.type === atoms.mime ? bytes : undefined;
  } finally {
    events.stop();
    x.send("DestroyWindow", window);
    x.client.ReleaseID(window);
  }
}

async function answerSelectionRequest(x: XConnection, request: XEvent, text: Buffer): Promise<void> {
  const { requestor, selection, target, time } = request;
  const property = request.property || target;
  const atoms = await atomsOf(x);
  const textTargets = [atoms.UTF8_STRING, atoms.mime, atoms.TEXT, atoms.STRING];
  const put = (type: number, data: Buffer | number[]): void =>
    x.send("ChangeProperty", REPLACE, requestor, property, type, Array.isArray(data) ? 32 : 8, data);
  const notify = (where: number): void =>
    x.send("SendEvent", requestor, 0, 0, packEvent(SELECTION_NOTIFY, 0, [time, requestor, selection, target, where]));

  if (target === atoms.TARGETS) {
    put(atoms.ATOM, [atoms.TARGETS, ...textTargets]);
    return notify(property);
  }
  if (!textTargets.includes(target)) return notify(0);
  const type = target === atoms.TEXT ? atoms.UTF8_STRING : target;
  const bytes =
    type === atoms.STRING ? Buffer.from(text.toString().replace(/[\u0100-\u{10ffff}]/gu, "?"), "latin1") : text;
  if (bytes.length <= PIECE_BYTES) {
    put(type, bytes);
    return notify(property);
  }
  const events = watch(x);
  try {
    x.send("ChangeWindowAttributes", requestor, { eventMask: PROPERTY_CHANGES });
    put(atoms.INCR, [bytes.length]);
    notify(property);
    // An empty piece ends the text.
    for (let at = 0; at < bytes.length + PIECE_BYTES; at += PIECE_BYTES) {
      await events.next(isChange(requestor, property, DELETED));
      put(type, bytes.subarray(at, at + PIECE_BYTES));
    }
  } finally {
    events.stop();
  }
}
