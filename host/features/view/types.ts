import type { ForwardOptions } from "../forward.js";

export interface ViewOptions extends ForwardOptions {
  /** Lets the viewer use the pointer and the keyboard. Default false. */
  interactive?: boolean;
}

/** A page on the host's loopback address that shows the desktop. */
export interface View extends AsyncDisposable {
  /** The page's address. It contains the view's token, so treat it as a password. */
  readonly url: string;
  /** Stops listening, and disconnects the viewers. */
  close(): Promise<void>;
}
