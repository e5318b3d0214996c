// The guest server's entry point. Each role loads only its own part of the bundle.
import { parseArgs } from "node:util";

async function main(): Promise<void> {
  const [role, ...args] = process.argv.slice(2);
  if (role === "stdio") {
    const spare = new (await import("./workers/spare.js")).SpareWorker();
    const { values } = parseArgs({ args, options: { "remove-on-exit": { type: "string" } } });
    const { serveStdio } = await import("./stdio.js");
    serveStdio(values["remove-on-exit"], spare);
  } else if (role === "listen") {
    const { serveTcp } = await import("./standalone.js");
    await serveTcp(args);
  } else {
    throw new Error("Usage: guest.cjs listen --help");
  }
}

// Node would exit, and take every call, command and interpreter with it, for a failure in one request's background work.
process.on("unhandledRejection", (error) => console.error("The guest server ignored an error:", error));

main().catch((error: unknown) => {
  console.error(error instanceof Error ? error.message : error);
  process.exit(1);
});
