export const RATE = 3;
export const settings = { region: "north", password: "kept-on-the-host" };
export let level = 1;
export function raise() {
  level++;
}
export function scale(n) {
  return n * RATE * level;
}
