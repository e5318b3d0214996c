export interface ScreenOptions {
  /** A wider screen is shown to the model scaled down, in proportion. Default 1280. */
  maxWidth?: number;
  /** Default 800. */
  maxHeight?: number;
  /** After an action, how long a screenshot may wait for the screen to stop changing. Default 2,000; 0 for no wait. */
  settleMs?: number;
}

export interface StepOptions {
  /** The model's reason, for the trace. */
  thought?: string | null;
  signal?: AbortSignal;
}
