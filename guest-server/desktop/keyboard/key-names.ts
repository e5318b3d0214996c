// From characters and the names of keys to X keysyms.

import { didYouMean } from "../../../common/did-you-mean.js";
import { SandboxError } from "../../../common/errors.js";

export const Keysym = { tab: 0xff09, enter: 0xff0d, shift: 0xffe1 } as const;
/** A keysym beyond Latin-1 is its code point plus this. */
const UNICODE = 0x1000000;

/** Other common names for X's keys. Case, spaces, hyphens and underscores are ignored. */
const ALIASES: Record<string, string> = {
  Control_L: "ctrl control ctl ctrl_l ctrlleft controlleft ⌃",
  Control_R: "ctrl_r ctrlright controlright",
  Shift_L: "shift shiftleft ⇧",
  Shift_R: "shiftright",
  Alt_L: "alt option opt altleft ⌥",
  Alt_R: "altright",
  Super_L: "super cmd command win windows meta cmd_l winleft metaleft ⌘",
  Super_R: "cmd_r winright metaright",
  ISO_Level3_Shift: "alt_gr altgraph",
  Return: "enter",
  KP_Enter: "numpadenter",
  Escape: "esc",
  Delete: "del",
  Insert: "ins",
  space: "spacebar",
  Up: "arrowup uparrow ↑",
  Down: "arrowdown downarrow ↓",
  Left: "arrowleft leftarrow ←",
  Right: "arrowright rightarrow →",
  Prior: "pgup",
  Next: "pgdn pgdown",
  Print: "print_screen prtsc prtscr",
  Menu: "contextmenu apps",
  minus: "dash",
  equal: "equals",
  period: "dot",
  grave: "backquote backtick",
  apostrophe: "quote",
  XF86AudioMute: "volumemute media_volume_mute",
  XF86AudioLowerVolume: "volumedown media_volume_down",
  XF86AudioRaiseVolume: "volumeup media_volume_up",
  XF86AudioPlay: "playpause media_play_pause",
  XF86AudioPrev: "media_previous",
  XF86AudioNext: "media_next",
  XF86Back: "browserback",
  XF86Forward: "browserforward",
};

/** The library's table lacks the vendor keys. Each run is of consecutive keysyms. */
const XF86_RUNS: [first: number, names: string][] = [
  [0x1008ff02, "MonBrightnessUp MonBrightnessDown"],
  [0x1008ff11, "AudioLowerVolume AudioMute AudioRaiseVolume AudioPlay AudioStop AudioPrev AudioNext HomePage Mail"],
  [0x1008ff1b, "Search AudioRecord Calculator"],
  [0x1008ff26, "Back Forward Stop Refresh"],
  [0x1008ff30, "Favorites AudioPause"],
  [0x1008ff56, "Close Copy Cut"],
  [0x1008ff6b, "Open Option Paste"],
  [0x1008ff73, "Reload"],
  [0x1008ff8b, "ZoomIn ZoomOut"],
];

export interface KeyNames {
  /** The keysyms of a chord, in the order of pressing. Each of `keys` may itself be a chord. */
  parse(keys: string[]): number[];
  /** Converts a legacy keysym, which layouts still use, to the one that `keysymOf` returns for the same character. */
  canonical(keysym: number): number;
}

let loaded: Promise<KeyNames> | undefined;

export function keyNames(): Promise<KeyNames> {
  loaded ??= load();
  return loaded;
}

/** Returns undefined for what no key can type: control characters and lone surrogates. */
export function keysymOf(character: string): number | undefined {
  if (character === "\n" || character === "\r") return Keysym.enter;
  if (character === "\t") return Keysym.tab;
  if (/[\p{Cc}\p{Cs}]/u.test(character)) return undefined;
  const point = character.codePointAt(0) as number;
  return point < 0x100 ? point : UNICODE + point;
}

export function characterOf(keysym: number): string | undefined {
  if (keysym >= 0x20 && keysym < 0x100) return String.fromCodePoint(keysym);
  return keysym >= UNICODE + 0x100 && keysym <= UNICODE + 0x10ffff ? String.fromCodePoint(keysym - UNICODE) : undefined;
}

/** Returns the keysym in the given case, or unchanged if that case is not a single character. */
export function inCase(keysym: number, change: "toLowerCase" | "toUpperCase"): number {
  const changed = characterOf(keysym)?.[change]();
  return (changed && [...changed].length === 1 && keysymOf(changed)) || keysym;
}

async function load(): Promise<KeyNames> {
  const { keySyms } = await import("x11");
  const exact = new Map<string, number>();
  const modern = new Map<number, number>();
  for (const [name, { code, description }] of Object.entries(keySyms)) {
    if (!name.startsWith("XK_") || name === "XK_VoidSymbol") continue;
    const character = /^\((.)\) /u.exec(description ?? "")?.[1];
    const keysym = (character && keysymOf(character)) || code;
    modern.set(code, keysym);
    exact.set(name.slice(3), keysym);
  }
  for (const [first, names] of XF86_RUNS)
    for (const [index, name] of names.split(" ").entries()) exact.set(`XF86${name}`, first + index);

  const aliases = new Map<string, number>();
  for (const [name, others] of Object.entries(ALIASES))
    for (const other of others.split(" ")) aliases.set(other, exact.get(name) as number);
  const loose = new Map<string, number>();
  for (const [name, keysym] of [...exact, ...aliases]) loose.set(plain(name), inCase(keysym, "toLowerCase"));

  const canonical = (keysym: number): number => modern.get(keysym) ?? keysym;
  const named = (name: string): number => {
    const keysym =
      aliases.get(name) ??
      ([...name].length === 1 ? keysymOf(name) : (exact.get(name) ?? loose.get(plain(name)) ?? numbered(name)));
    if (keysym) return canonical(keysym);
    const hint =
      didYouMean(name, [...aliases.keys(), ...exact.keys()].filter((each) => each.length > 1).sort(byUse(exact))) ||
      ' Name a key such as "Enter" or a chord such as "ctrl+c"; for text, use type.';
    throw new SandboxError("INVALID_ARGUMENT", `Unknown key ${JSON.stringify(name)}.${hint}`);
  };
  return {
    canonical,
    parse(keys) {
      const keysyms = keys.flatMap(split).map(named);
      // Models write "CTRL+A" for ctrl+a: in a chord, only "shift" means Shift.
      return keysyms.length > 1 ? keysyms.map((keysym) => inCase(keysym, "toLowerCase")) : keysyms;
    },
  };
}

/** Sorts function keys before character names, since the first of equally near names is the one suggested. */
function byUse(exact: Map<string, number>): (a: string, b: string) => number {
  const rank = (name: string): number => Number(characterOf(exact.get(name) ?? 0) !== undefined);
  return (a, b) => rank(a) - rank(b);
}

function plain(name: string): string {
  return name.toLowerCase().replace(/[ _-]/g, "");
}

/** xdotool's "U20AC" and "0xff0d". */
function numbered(name: string): number | undefined {
  if (/^0x[\da-f]{2,8}$/i.test(name)) return Number(name) < 2 ** 29 ? Number(name) : undefined;
  const point = /^u[\da-f]{4,6}$/i.test(name) ? Number.parseInt(name.slice(1), 16) : Number.NaN;
  return point <= 0x10ffff ? keysymOf(String.fromCodePoint(point)) : undefined;
}

/** Splits a chord at "+". A "+" in place of a name is the plus key, as in "ctrl++". */
function split(chord: string): string[] {
  const names = [...chord.matchAll(/( *\+ *|[^+]+)(?:\+(?!$)|$)/gy)];
  if (names.map(([all]) => all).join("") !== chord) return [chord];
  return names.map(([, name = ""]) => name.trim() || name);
}
