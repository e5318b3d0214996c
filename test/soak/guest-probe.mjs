// Loaded into the guest: tells the soak how much memory it holds, and ends the guest if the soak is gone.
import { heldBytes } from "../support/held-bytes.mjs";

process.on("message", async () => process.send(await heldBytes()));
// The guest would only log it and go on, where the soak must notice.
process.on("unhandledRejection", (error) => {
  throw error;
});
process.on("disconnect", () => process.kill(process.pid));
