export type MouseButton = "left" | "middle" | "right" | "back" | "forward";

/** Pixels from the screen's top left corner. */
export interface Point {
  x: number;
  y: number;
}

/** A rectangle in pixels. `x` and `y` are its top left corner. */
export interface Region extends Point {
  width: number;
  height: number;
}

export interface ActionOptions {
  /** Aborting stops the action, and releases the keys and buttons that this caller holds. Default none. */
  signal?: AbortSignal;
}

export interface ButtonOptions extends ActionOptions {
  /** The mouse button. Default "left". */
  button?: MouseButton;
}

export interface ClickOptions extends ButtonOptions {
  /** How many clicks, up to 100: 2 is a double click. Default 1. */
  count?: number;
  /** Keys to hold during the click, such as ["shift"]. Default none. */
  keys?: string[];
}

export interface DragOptions extends ButtonOptions {
  /** Keys to hold during the drag, such as ["shift"]. Default none. */
  keys?: string[];
  /** How long the pointer takes to follow the whole path. Default 100. */
  durationMs?: number;
}

export interface ScrollOptions extends ActionOptions {
  /** With `y`, where to move the pointer first. By default it stays where it is. */
  x?: number;
  /** With `x`, where to move the pointer first. By default it stays where it is. */
  y?: number;
  /** Horizontal notches of the wheel, up to 1,000 either way; positive is right. Default 0. */
  dx?: number;
  /** Vertical notches of the wheel, up to 1,000 either way; positive is down. Default 0. */
  dy?: number;
  /** Keys to hold while scrolling, such as ["ctrl"]. Default none. */
  keys?: string[];
}

export interface TypeOptions extends ActionOptions {
  /** A pause after each character. Default 0. */
  delayMs?: number;
}

export interface PressOptions extends ActionOptions {
  /** How many times to press the keys, up to 1,000. Default 1. */
  count?: number;
  /** How long the keys stay down each time. Default 0. */
  holdMs?: number;
}

export interface ScreenshotOptions extends ActionOptions {
  /** The image format. Default "png". */
  format?: "png" | "jpeg";
  /** JPEG quality, from 1 to 100. Default 80. */
  quality?: number;
  /** The part of the screen to capture. By default all of it. */
  region?: Region;
  /** A factor for both sides, up to 8. It cannot be combined with `width` or `height`. Default 1. */
  scale?: number;
  /** The image's width in pixels. By default the region's, scaled in proportion if `height` is given. */
  width?: number;
  /** The image's height in pixels. By default the region's, scaled in proportion if `width` is given. */
  height?: number;
}

export interface StillOptions extends ActionOptions {
  /** How long the screen must stay unchanged. Default 300. */
  stillMs?: number;
  /** Fails with `TIMEOUT` after this. By default `stillMs` plus 10,000. */
  timeoutMs?: number;
  /** The part of the screen to watch. By default all of it. */
  region?: Region;
}

export interface LaunchOptions extends ActionOptions {
  /** An environment whose programs go on the application's `PATH`. Default none. */
  envName?: string;
  /** Environment variables, which override the computer's. Default none. */
  env?: Record<string, string>;
  /** The working folder. By default the computer's home folder. */
  cwd?: string;
  /** Resolve only once a new window is shown. Default false. */
  waitForWindow?: boolean;
  /** How long to wait for that window, after which the application is killed. Default 30,000. */
  timeoutMs?: number;
}

/** The position and size are those of the contents, without the frame. */
export interface WindowInfo extends Region {
  /** What `focusWindow` and the other window methods take. */
  id: number;
  title: string;
  /** The application's class, such as "XTerm". */
  app: string;
  /** Absent if it is not known which process owns the window. */
  pid?: number;
  focused: boolean;
  minimized: boolean;
}
