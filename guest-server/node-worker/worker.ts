import { Socket } from "node:net";
import { SandboxError } from "../../common/errors.js";
import { joined, NO_PAYLOAD, type Payload } from "../../protocol/link/frames.js";
import { type Params, Peer, Reply, type Result } from "../../protocol/link/peer.js";
import { SocketLink } from "../../protocol/link/socket-link.js";
import { type ServerMethods, serverMethods, type WorkerMethods, workerMethods } from "../../protocol/messages.js";
import { encodeThrown } from "../../protocol/values/thrown.js";
import { Activity } from "./activity.js";
import { CallFailure, invoke } from "./invoke.js";
import { Modules } from "./modules.js";
import { ProcessState } from "./process-state.js";
import { Programs } from "./programs.js";
import { routeThroughProxy } from "./route-through-proxy.js";
import type { ServerPeer } from "./server-peer.js";
import { WorkerValues } from "./worker-values.js";

type Run = WorkerMethods["run"];

const CONTROL_FD = 3;

/** Runs calls for the server, one at a time. Once the control socket closes, Node exits when its work is done. */
export function runWorker(env: string, npmFolder: string): void {
  routeThroughProxy();
  const modules = new Modules(env, npmFolder);
  const activity = new Activity();
  const values = new WorkerValues(activity);
  const state = new ProcessState(activity);
  const server: ServerPeer = new Peer<WorkerMethods, ServerMethods>({
    link: new SocketLink(new Socket({ fd: CONTROL_FD })),
    opener: false,
    serves: workerMethods,
    handlers: { ready: () => activity.takeBaseline(), run: (params, _channel, payload) => run(params, payload) },
    calls: serverMethods,
    closedError: () => new SandboxError("UNAVAILABLE", "The call has ended, and its callbacks with it."),
  });
  const programs = new Programs(server, modules, values);
  void server.closed.then(() => activity.exitWhenDone());
  let failCall: ((thrown: unknown) => void) | undefined;

  // An error that escapes the function, from a timer or an unawaited promise, is still that call's error.
  process.on("uncaughtException", (error) => {
    if (failCall) return failCall(error);
    console.error(error);
    process.exit(1);
  });

  function run(params: Params<Run>, payload: Payload): Promise<Reply<Result<Run>>> {
    return new Promise((resolve) => {
      let broken = false;
      const finish = (threw: boolean, payload: Payload, error?: SandboxError): void => {
        // One turn of the event loop lets handles finish closing, and unhandled rejections surface in this call.
        state.whenSettled(() => {
          if (broken) return;
          failCall = undefined;
          const coded = error && { code: error.code, message: error.message };
          const isClean = state.leave() && !values.isFull;
          const ownsProcesses = activity.usedValues || undefined;
          resolve(new Reply({ threw, state: isClean ? "clean" : "busy", error: coded, ownsProcesses }, payload));
        });
      };
      failCall = (thrown) => {
        broken = true;
        failCall = undefined;
        resolve(new Reply({ threw: true, state: "broken" }, [encodeThrown(thrown)]));
      };
      state.enter(params.variables, params.cwd);
      invoke(server, programs, params, joined(payload)).then(
        (result) => finish(false, [result]),
        (thrown) =>
          thrown instanceof CallFailure
            ? finish(true, NO_PAYLOAD, thrown.error)
            : finish(true, [encodeThrown(modules.explain(thrown))]),
      );
    });
  }
}
