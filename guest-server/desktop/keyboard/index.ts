import { SandboxError } from "../../../common/errors.js";
import { type ActionContext, type ActionHandlers, pause } from "../action.js";
import { InputEvent } from "../x/connection.js";
import { ALL_MODIFIERS, suspendLocks } from "./key-locks.js";
import { characterOf, keyNames, keysymOf } from "./key-names.js";
import { Keymap, type Stroke } from "./keymap.js";

/** How often a long text waits for the server, and sees whether it was aborted. */
const STROKES_AT_ONCE = 200;

export const keyboardActions: ActionHandlers<"type" | "press" | "keyDown" | "keyUp"> = {
  async type({ text, delayMs = 0 }, context) {
    const { x } = context;
    const keysyms = keysymsOf(text);
    const map = await Keymap.read(context);
    map.checkRoom(keysyms);
    const { shift } = map;
    const restoreLocks = await suspendLocks(x, ALL_MODIFIERS);
    const lifted = [...map.down].filter((keycode) => map.modifiers.has(keycode));
    for (const keycode of lifted) x.input(InputEvent.keyUp, keycode);
    try {
      for (let done = 0; done < keysyms.length; ) {
        for (const { keycode, shifted } of await map.forText(keysyms, done)) {
          if (context.channel.cancelled) throw context.channel.cancelled;
          // The server ignores the press of a key that is down already.
          if (map.down.has(keycode)) x.input(InputEvent.keyUp, keycode);
          const keycodes = shifted ? [shift, keycode] : [keycode];
          for (const each of keycodes) x.input(InputEvent.keyDown, each);
          for (const each of keycodes.reverse()) x.input(InputEvent.keyUp, each);
          if (++done % STROKES_AT_ONCE === 0) await x.sync();
          if (delayMs > 0) await pause(delayMs, context);
        }
      }
    } finally {
      for (const keycode of lifted) x.input(InputEvent.keyDown, keycode);
      restoreLocks();
    }
  },

  press: ({ keys, count = 1, holdMs = 0 }, context) =>
    withChord(keys, context, async (strokes, map) => {
      for (let done = 0; done < count; done++)
        await whileDown(strokes, map, context, async () => (holdMs > 0 ? pause(holdMs, context) : undefined));
    }),

  keyDown: ({ key }, context) =>
    withChord([key], context, async (strokes, map) => {
      for (const { keycode, shifted } of strokes) {
        if (shifted && !map.down.has(map.shift)) hold(`shift for ${keycode}`, map.shift, context);
        hold(`key ${keycode}`, keycode, context);
      }
    }),

  async keyUp({ key }, context) {
    const { x, held } = context;
    const keysyms = (await keyNames()).parse([key]);
    const map = await Keymap.read(context);
    for (const keycode of keysyms.reverse().flatMap((keysym) => map.keycodesDown(keysym))) {
      x.input(InputEvent.keyUp, keycode);
      held.delete(`key ${keycode}`);
      if (held.delete(`shift for ${keycode}`) && !held.has(`key ${map.shift}`)) x.input(InputEvent.keyUp, map.shift);
    }
  },
};

/** Runs `work` with these keys down. All of them are checked before the first goes down. */
export function holdingKeys(keys: string[], context: ActionContext, work: () => Promise<void>): Promise<void> {
  if (keys.length === 0) return work();
  return withChord(keys, context, (strokes, map) => whileDown(strokes, map, context, work));
}

async function withChord(
  keys: string[],
  context: ActionContext,
  work: (strokes: Stroke[], map: Keymap) => Promise<void>,
): Promise<void> {
  const keysyms = (await keyNames()).parse(keys);
  const map = await Keymap.read(context);
  const strokes = await map.forChord(keysyms);
  // Only characters differ between groups, and a chord without any may be the one that changes the group.
  const restoreGroup = keysyms.some(characterOf) ? await suspendLocks(context.x, 0) : undefined;
  await work(strokes, map).finally(restoreGroup);
}

/** A modifier that was down before stays down. */
async function whileDown(
  strokes: Stroke[],
  map: Keymap,
  { x }: ActionContext,
  work: () => Promise<void>,
): Promise<void> {
  const all = new Set(strokes.flatMap(({ keycode, shifted }) => (shifted ? [map.shift, keycode] : [keycode])));
  const keycodes = [...all].filter((keycode) => !(map.down.has(keycode) && map.modifiers.has(keycode)));
  for (const keycode of keycodes) {
    if (map.down.has(keycode)) x.input(InputEvent.keyUp, keycode);
    x.input(InputEvent.keyDown, keycode);
  }
  try {
    await work();
  } finally {
    for (const keycode of keycodes.reverse()) x.input(InputEvent.keyUp, keycode);
  }
}

function hold(name: string, keycode: number, { x, held }: ActionContext): void {
  x.input(InputEvent.keyDown, keycode);
  held.set(name, () => x.input(InputEvent.keyUp, keycode));
}

function keysymsOf(text: string): number[] {
  return Array.from(text.replaceAll("\r\n", "\n"), (character) => {
    const keysym = keysymOf(character);
    if (keysym) return keysym;
    const point = character.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0");
    throw new SandboxError(
      "INVALID_ARGUMENT",
      `The text has U+${point} at index ${text.search(new RegExp(`\\u{${point}}`, "u"))}, which no key types, so nothing was typed. ` +
        "Remove it, or use press for a key such as Escape or Backspace.",
    );
  });
}
