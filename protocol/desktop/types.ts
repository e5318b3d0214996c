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

/** A state that an element can be in. "mixed" is a checkbox that is neither on nor off. */
export type ElementState =
  | "focused"
  | "checked"
  | "mixed"
  | "pressed"
  | "selected"
  | "expanded"
  | "collapsed"
  | "disabled"
  | "readonly"
  | "required"
  | "invalid"
  | "password";

/** Something on the screen that a person could click. It is plain data, so it can be passed to and from functions. */
export interface DesktopElement {
  /** Its number in this listing and in the annotated screenshot, from 0. It is also its index in `elements`. */
  id: number;
  /** ARIA's name for it, such as "button" or "textbox". "generic" is anything else that takes clicks; OCR gives "text". */
  role: string;
  /** One line of up to 200 characters, which may be empty. It comes from the application, so do not trust it. */
  label: string;
  /** The contents of a field, up to 1,000 characters, or the setting of a slider. A password has none. */
  value?: string;
  states: ElementState[];
  /** The bounds of its visible part. */
  box: Region;
  /** A point on it that nothing covers. */
  click: Point;
  /** The id of its window, as `windows()` gives it. A popup's elements have the id of the window that opened it. */
  window: number;
  source: "accessibility" | "ocr";
  /** How `click` finds the element again. Its format may change. */
  ref: string;
}

export interface TextOptions extends ActionOptions {
  /** "auto" reads with OCR what no accessibility tree describes; true reads images too; false never does. Default "auto". */
  ocr?: boolean | "auto";
}

export interface ElementsOptions extends TextOptions {
  /** Also return a screenshot with a box and a number for each element. Default false. */
  annotate?: boolean;
}

export interface ElementListing {
  /** In reading order, window by window from the top of the stack. */
  elements: DesktopElement[];
  /** With `annotate`, a PNG of the whole screen. */
  screenshot?: Buffer;
  /** What is missing from the listing and why, such as an application that did not answer. */
  warnings: string[];
}

/** What `find` looks for. An element must match every field that is given. */
export interface ElementQuery {
  /** Default any role. */
  role?: string;
  /** The whole label, or a pattern. If no label is exactly this text, case and a final colon are ignored. Default any. */
  label?: string | RegExp;
  /** A window's id. Default any window. */
  window?: number;
}

export interface FindOptions extends TextOptions {
  /** How long to wait for a match, after which it fails with `NOT_FOUND`. 0 looks once. Default 10,000. */
  timeoutMs?: number;
}
