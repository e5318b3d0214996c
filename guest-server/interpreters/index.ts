import type { Handlers, Params } from "../../protocol/link/peer.js";
import type { GuestMethods } from "../../protocol/messages.js";
import type { Guest, HostPeer } from "../guest.js";
import { Interpreter } from "./interpreter.js";

export function interpreterHandlers(
  guest: Guest,
  host: HostPeer,
): Pick<Handlers<GuestMethods>, "interpret" | "closeInterpreter"> {
  const unnamed = new Map<string, Interpreter>();
  void host.closed.then(() => Promise.all([...unnamed.values()].map((interpreter) => interpreter.close())));
  const locate = ({ env, language, key }: Params<GuestMethods["closeInterpreter"]>) => ({
    home: typeof key === "string" ? guest.interpreters : unnamed,
    id: `${env} ${language} ${key}`,
  });
  return {
    interpret(params, channel, payload) {
      const { home, id } = locate(params);
      const interpreter = home.get(id) ?? new Interpreter(guest, params.env, params.language);
      home.set(id, interpreter);
      return interpreter.run(params, channel, payload);
    },
    async closeInterpreter(params) {
      const { home, id } = locate(params);
      const interpreter = home.get(id);
      home.delete(id);
      await interpreter?.close();
    },
  };
}
