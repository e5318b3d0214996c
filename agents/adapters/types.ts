export interface ScreenOptions {
  /** A wider screen is scaled down for the model, keeping its proportions. Default 1280. */
  maxWidth?: number;
  /** A taller screen is scaled down for the model, keeping its proportions. Default 800. */
  maxHeight?: number;
  /** After an action, how long a screenshot may wait for the screen to stop changing. Default 2,000; 0 for no wait. */
  settleMs?: number;
}

export interface StepOptions {
  /** The model's reasoning, which the trace records with the action. Default none. */
  thought?: string | null;
  /** Aborting stops the action, and rejects with `ABORTED`. Default none. */
  signal?: AbortSignal;
}
