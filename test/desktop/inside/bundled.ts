import { desktop } from "sandcall/guest";

export const moveTo = (x: number) => desktop.move(x, 1);
