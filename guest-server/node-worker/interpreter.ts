import { Socket } from "node:net";
import { setImmediate } from "node:timers";
import { inspect } from "node:util";
import { Worker } from "node:worker_threads";
import { SandboxError } from "../../common/errors.js";
import { MAX_TEXT_LENGTH } from "../../protocol/cell.js";
import { joined, NO_PAYLOAD } from "../../protocol/link/frames.js";
import { Peer, Reply, type Result } from "../../protocol/link/peer.js";
import { SocketLink } from "../../protocol/link/socket-link.js";
import { type CellMethods, cellMethods } from "../../protocol/messages.js";
import { encodeValue } from "../../protocol/values/encode.js";
import { encodeThrown } from "../../protocol/values/thrown.js";
import { Cells } from "./cells.js";
import { routeThroughProxy } from "./route-through-proxy.js";

type Outcome = Reply<Result<CellMethods["cell"]>>;

/**
 * A busy main thread never sees SIGINT. At a byte on descriptor 4 this thread unwinds whatever it is running, which
 * leaves the heap as it is. vm's `breakOnSigint` would cover only the code before a cell's first `await`.
 */
const WATCHDOG = `
new (require("node:net").Socket)({ fd: 4 }).on("error", () => {}).on("data", () => {
  const session = new (require("node:inspector").Session)();
  session.connectToMainThread();
  session.post("Runtime.terminateExecution", () => session.disconnect());
});`;

/** Runs cells for the server, one at a time, in one global scope. */
export function runInterpreter(env: string, npmFolder: string): void {
  routeThroughProxy();
  // If the watchdog fails to start, interrupting a busy cell loses the state, and the server reports that.
  new Worker(WATCHDOG, { eval: true, execArgv: [], env: {} }).on("error", () => {}).unref();
  for (const stream of [process.stdout, process.stderr]) {
    // Output must be in the pipe before the result is sent.
    (stream as { _handle?: { setBlocking?(on: boolean): void } })._handle?.setBlocking?.(true);
  }
  const cells = new Cells(env, npmFolder);
  let fail: ((thrown: unknown) => void) | undefined;
  process.on("SIGINT", () => fail?.(new Error("Interrupted")));
  process.on("uncaughtException", (error) => (fail ? fail(error) : process.stderr.write(`${inspect(error)}\n`)));

  const run = (source: string): Promise<Outcome> =>
    new Promise((resolve) => {
      const turn = { over: false };
      const finish = (outcome: () => Outcome): void => {
        if (turn.over) return;
        const reply = outcome();
        turn.over = true;
        fail = undefined;
        resolve(reply);
      };
      const failCell = (thrown: unknown): void =>
        finish(() => new Reply({ threw: true, images: [] }, [encodeThrown(cells.explain(thrown))]));
      fail = failCell;
      // On a stack of its own, so that terminating it unwinds none of the link's code.
      setImmediate(() => {
        if (turn.over) return;
        // One turn of the event loop lets unhandled rejections surface in this run.
        cells.run(JSON.parse(source), turn).then((value) => setImmediate(() => finish(() => present(value))), failCell);
      });
    });

  const server = new Peer<CellMethods, Record<never, never>>({
    link: new SocketLink(new Socket({ fd: 3 })),
    opener: false,
    serves: cellMethods,
    handlers: { ready: () => {}, cell: (_params, _channel, payload) => run(joined(payload).toString()) },
    calls: {},
    closedError: (reason) => new SandboxError("UNAVAILABLE", reason),
  });
  void server.closed.then(() => process.exit());
}

function present(value: unknown): Outcome {
  if (value === undefined) return new Reply({ threw: false, images: [] }, NO_PAYLOAD);
  const whole = inspect(value, { depth: 4, maxStringLength: MAX_TEXT_LENGTH });
  const text = whole.length > MAX_TEXT_LENGTH ? `${whole.slice(0, MAX_TEXT_LENGTH)}…` : whole;
  try {
    return new Reply({ threw: false, text, images: [] }, [encodeValue(value, "the value")]);
  } catch {
    return new Reply({ threw: false, text, images: [] }, NO_PAYLOAD);
  }
}
