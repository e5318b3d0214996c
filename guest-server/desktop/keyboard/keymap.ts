// Maps keysyms to keys. Keysyms that the layout lacks are bound to unused keycodes.
import { SandboxError } from "../../../common/errors.js";
import type { ActionContext } from "../action.js";
import type { XConnection } from "../x/connection.js";
import { characterOf, inCase, Keysym, keyNames } from "./key-names.js";
import { untilKeysAreRead } from "./key-reader.js";
import { announceKeymap } from "./keymap-notice.js";

export interface Stroke {
  keycode: number;
  shifted: boolean;
}

/** A key's keysyms: without Shift, and with it. */
type Pair = [number, number];

/** On the root window, so that a later connection to the same display can reuse the keycodes that this one bound. */
const BOUND_KEYS = "_SANDCALL_BOUND_KEYS_V1";
const CARDINAL = 6;

/** The first group of the keyboard, as it is at the start of one action. */
export class Keymap {
  /** The keycodes that are held down. */
  readonly down = new Set<number>();
  readonly modifiers = new Set<number>();
  readonly #context: ActionContext;
  readonly #layout = new Map<number, Stroke>();
  /** The keycodes that the layout does not use, with what is bound to each, least recently used first. */
  readonly #spare = new Map<number, Pair>();

  static async read(context: ActionContext): Promise<Keymap> {
    const { x } = context;
    const { min_keycode: first, max_keycode: last } = x.display;
    const [{ canonical }, rows, modifiers, down, bound] = await Promise.all([
      keyNames(),
      x.request<number[][]>("GetKeyboardMapping", first, last - first + 1),
      x.request<number[][]>("GetModifierMapping"),
      x.request<Buffer>("QueryKeymap"),
      readBound(x),
    ]);
    const map = new Keymap(context);
    for (const keycode of modifiers.flat()) map.modifiers.add(keycode);
    // A new layout wipes the bindings, and may use their keycodes.
    const kept = [...bound].filter(([keycode, pair]) => pair.every((each, at) => rows[keycode - first]?.[at] === each));
    const ours = new Set(kept.map(([keycode]) => keycode));
    for (const [index, row] of rows.entries()) {
      const keycode = first + index;
      if ((down[keycode >> 3] ?? 0) & (1 << (keycode & 7))) map.down.add(keycode);
      if (ours.has(keycode)) continue;
      if (row.every((keysym) => keysym === 0) && !map.modifiers.has(keycode)) map.#spare.set(keycode, [0, 0]);
      for (const [level, keysym] of row.slice(0, 2).map(canonical).entries()) {
        // The second level of other keys, such as the keypad's, is not always reached by Shift.
        const usable = keysym !== 0 && (level === 0 || characterOf(keysym) !== undefined);
        if (usable && !map.#layout.has(keysym)) map.#layout.set(keysym, { keycode, shifted: level === 1 });
      }
    }
    for (const [keycode, pair] of kept) map.#spare.set(keycode, pair);
    return map;
  }

  private constructor(context: ActionContext) {
    this.#context = context;
  }

  get shift(): number {
    const stroke = this.#layout.get(Keysym.shift);
    if (!stroke) throw new SandboxError("UNAVAILABLE", "The keyboard's layout has no Shift key. Load one that has.");
    return stroke.keycode;
  }

  find(keysym: number): Stroke | undefined {
    const stroke = this.#layout.get(keysym);
    if (stroke) return stroke;
    for (const [keycode, pair] of this.#spare)
      if (pair.includes(keysym)) return { keycode, shifted: pair[0] !== keysym };
    return undefined;
  }

  /** The keys that are down and have this keysym. It may be on several spare ones. */
  keycodesDown(keysym: number): number[] {
    const inLayout = this.#layout.get(keysym)?.keycode;
    return [...this.down].filter((keycode) => keycode === inLayout || this.#spare.get(keycode)?.includes(keysym));
  }

  /** A key that has to be bound gets a keycode to itself, so that Shift does to it what it does on a keyboard. */
  async forChord(keysyms: number[]): Promise<Stroke[]> {
    const pairOf = (keysym: number): Pair => [keysym, inCase(keysym, "toUpperCase")];
    const holder = (keysym: number): number | undefined =>
      [...this.#spare].find(([, pair]) => String(pair) === String(pairOf(keysym)))?.[0];
    const absent = [...new Set(keysyms)].filter((keysym) => !this.#layout.has(keysym));
    await this.#bind(
      absent.filter((keysym) => !holder(keysym)).map(pairOf),
      new Set(absent.flatMap((keysym) => holder(keysym) ?? [])),
    );
    return keysyms.map((keysym) => this.#layout.get(keysym) ?? { keycode: holder(keysym) as number, shifted: false });
  }

  /** Throws if `forText` would fail partway through this text. */
  checkRoom(keysyms: number[]): void {
    if (this.#free().length === 0 && keysyms.some((keysym) => !this.find(keysym))) throw noRoom();
  }

  /** The strokes for as much of a text, from `start`, as the spare keycodes can hold at once. */
  async forText(keysyms: number[], start: number): Promise<Stroke[]> {
    const free = new Set(this.#free());
    const needed = new Set<number>();
    const absent = new Set<number>();
    let end = start;
    for (; end < keysyms.length; end++) {
      const keysym = keysyms[end] as number;
      const keycode = this.find(keysym)?.keycode;
      if (keycode !== undefined && !free.has(keycode)) continue;
      const [set, item] = keycode === undefined ? [absent, keysym] : [needed, keycode];
      if (needed.size + Math.ceil(absent.size / 2) < free.size || set.has(item)) set.add(item);
      else if (set === absent && absent.size % 2 === 1) absent.add(item);
      else break;
    }
    const list = [...absent];
    // Alone on a key, a capital would be taken for the shifted form of its small letter.
    const pairs = list.flatMap((keysym, at): Pair[] => (at % 2 ? [] : [[keysym, list[at + 1] ?? keysym]]));
    await this.#bind(pairs, needed);
    return keysyms.slice(start, end).map((keysym) => this.find(keysym) as Stroke);
  }

  #free(): number[] {
    return [...this.#spare.keys()].filter((keycode) => !this.down.has(keycode));
  }

  async #bind(pairs: Pair[], needed: Set<number>): Promise<void> {
    if (pairs.length + needed.size === 0) return;
    const { x } = this.#context;
    const taken = this.#free()
      .filter((keycode) => !needed.has(keycode))
      .slice(0, pairs.length);
    if (taken.length < pairs.length) throw noRoom();
    // An application looks a key up when it reads the event, so it must read earlier keys before they are rebound.
    if (taken.some((keycode) => this.#spare.get(keycode)?.[0])) await untilKeysAreRead(this.#context);
    const property = await x.atom(BOUND_KEYS);
    for (const [index, keycode] of [...taken, ...needed].entries()) {
      const pair = pairs[index] ?? (this.#spare.get(keycode) as Pair);
      if (index < pairs.length) x.send("ChangeKeyboardMapping", keycode, 2, pair);
      this.#spare.delete(keycode);
      this.#spare.set(keycode, pair);
    }
    const bound = [...this.#spare].flatMap(([keycode, pair]) => (pair[0] ? [keycode, ...pair] : []));
    x.send("ChangeProperty", 0, x.root, property, CARDINAL, 32, Buffer.from(Uint32Array.from(bound).buffer));
    if (taken[0]) await announceKeymap(x, taken[0]);
  }
}

async function readBound(x: XConnection): Promise<Map<number, Pair>> {
  const { data } = await x.request<{ data: Buffer }>("GetProperty", 0, x.root, await x.atom(BOUND_KEYS), 0, 0, 3 * 256);
  const bound = new Map<number, Pair>();
  for (let at = 0; at + 12 <= data.length; at += 12)
    bound.set(data.readUInt32LE(at), [data.readUInt32LE(at + 4), data.readUInt32LE(at + 8)]);
  return bound;
}

function noRoom(): SandboxError {
  return new SandboxError(
    "UNAVAILABLE",
    "The keyboard's layout lacks some of these keys, and has too few unused keycodes to put them on. " +
      "Press fewer at once, or paste text from the clipboard.",
  );
}
