import type { Handlers, Params } from "../../protocol/link/peer.js";
import type { GuestMethods } from "../../protocol/messages.js";
import type { WorkerSetup } from "../workers/worker-process.js";
import { Interpreter } from "./interpreter.js";

interface InterpreterSetup extends WorkerSetup {
  /** The named interpreters, which outlive the links that use them. */
  readonly interpreters: Map<string, Interpreter>;
}

/** Serves one link. Its unnamed interpreters are closed when `linkClosed` resolves. */
export function interpreterHandlers(
  setup: InterpreterSetup,
  linkClosed: Promise<unknown>,
): Pick<Handlers<GuestMethods>, "interpret" | "closeInterpreter"> {
  const unnamed = new Map<string, Interpreter>();
  void linkClosed.then(() => Promise.all([...unnamed.values()].map((interpreter) => interpreter.close())));
  const locate = ({ env, language, key }: Params<GuestMethods["closeInterpreter"]>) => ({
    registry: typeof key === "string" ? setup.interpreters : unnamed,
    id: `${env} ${language} ${key}`,
  });
  return {
    interpret(params, channel, payload) {
      const { registry, id } = locate(params);
      const interpreter = registry.get(id) ?? new Interpreter(setup, params.env, params.language);
      registry.set(id, interpreter);
      return interpreter.run(params, channel, payload);
    },
    async closeInterpreter(params) {
      const { registry, id } = locate(params);
      const interpreter = registry.get(id);
      registry.delete(id);
      await interpreter?.close();
    },
  };
}
