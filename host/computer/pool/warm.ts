import type { NodeCode, PythonCode } from "../../../protocol/code.js";
import type { Language } from "../../../protocol/messages.js";
import { encodeValue } from "../../../protocol/values/encode.js";
import { callFunction } from "../call.js";
import { clientOf } from "../clients.js";
import type { PoolMember, PoolOptions } from "./options.js";

const EMPTY_FUNCTION: { node: NodeCode; python: PythonCode } = {
  node: {
    units: [{ source: "()=>0", form: "expression", variables: [], assigned: [], supplied: {}, requests: {} }],
    bundles: {},
  },
  python: { filename: "<warm-up>", base64: btoa("def nothing(): pass"), siblings: {} },
};

/** Starts each worker by calling an empty function, which also loads the code that every call needs. */
export async function warmUp(computer: PoolMember, wanted: PoolOptions<PoolMember>["warm"]): Promise<void> {
  const call = (env: string, language: Language): Promise<unknown> => {
    const code = { hash: `warm-up-${language}`, bytes: Buffer.from(JSON.stringify(EMPTY_FUNCTION[language])) };
    const args = encodeValue([], "args");
    return callFunction({ env, language, code, args, callbacks: [], options: { computer }, caller: new Error() });
  };
  if (wanted) {
    await Promise.all(wanted.map(({ env, language }) => call(env, language)));
    return;
  }
  const envs = await clientOf(computer).withConnection(({ peer }) => peer.request("listEnvs", null));
  await Promise.all([
    call("default", "node"),
    // An image need not have Python.
    call("default", "python").catch(() => {}),
    ...envs
      .filter(({ name }) => name !== "default")
      .flatMap(({ name, npm, pip }) => [
        Object.keys(npm).length > 0 && call(name, "node"),
        Object.keys(pip).length > 0 && call(name, "python"),
      ]),
  ]);
}
