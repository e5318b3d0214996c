// Locked modifiers such as Caps Lock, and the active group of the keyboard layout.
import type { Callback } from "x11";
import type { XConnection } from "../x/connection.js";

interface State {
  lockedMods: number;
  latchedMods: number;
  lockedGroup: number;
}

interface Xkb {
  UseCoreKbd: number;
  GetState(device: number, callback: Callback<State>): void;
  LatchLockState(
    device: number,
    affectLocks: number,
    locks: number,
    lockGroup: boolean,
    group: number,
    affectLatches: number,
    latches: number,
    latchGroup: boolean,
    groupLatch: number,
  ): void;
}

export const ALL_MODIFIERS = 0xff;

/** Selects the first group and unlocks the modifiers in the mask. Returns a function that restores both. */
export async function suspendLocks(x: XConnection, mask: number): Promise<() => void> {
  const xkb = await x.extension<Xkb>("xkb");
  const { lockedMods, latchedMods, lockedGroup } = await x.wait<State>((done) => xkb.GetState(xkb.UseCoreKbd, done));
  if (((lockedMods | latchedMods) & mask) === 0 && lockedGroup === 0) return () => {};
  const set = (locks: number, latches: number, group: number): void => {
    if (x.isOpen) xkb.LatchLockState(xkb.UseCoreKbd, mask, locks & mask, true, group, mask, latches & mask, false, 0);
  };
  set(0, 0, 0);
  return () => set(lockedMods, latchedMods, lockedGroup);
}
