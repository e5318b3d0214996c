import { Socket } from "node:net";
import { joinStreams } from "../common/join-streams.js";
import { Guest } from "./guest.js";
import { removeTree } from "./large-folders.js";
import { serve } from "./session.js";
import { acceptLink } from "./upgrade.js";
import type { SpareWorker } from "./workers/spare.js";

/** Serves the host that started this process, over standard input and output, and exits when that host goes. */
export function serveStdio(removeOnExit: string | undefined, spare: SpareWorker): void {
  const guest = new Guest(spare);
  const exit = async (): Promise<never> => {
    await guest.close();
    // What cannot be removed here is removed by the host, or by the next start.
    if (removeOnExit) await removeTree(removeOnExit).catch(() => {});
    process.exit(0);
  };
  const input = new Socket({ fd: 0, readable: true, writable: false });
  const stream = joinStreams(input, new Socket({ fd: 1, readable: false, writable: true }));
  // Node would open these descriptors a second time, and fail, when a library such as execa looks at them.
  Object.defineProperties(process, { stdin: { get: () => input }, stdout: { get: () => process.stderr } });
  stream.once("end", exit).once("close", exit);
  process.once("SIGTERM", exit).once("SIGINT", exit).once("SIGHUP", exit);

  acceptLink(stream, (link) => void serve(guest, link, { owner: true }).closed.then(exit));
}
