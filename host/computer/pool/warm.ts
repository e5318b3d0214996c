import type { NodeCode, PythonCode } from "../../../protocol/code.js";
import type { Language } from "../../../protocol/messages.js";
import { encodeValue } from "../../../protocol/values/encode.js";
import { sendCall } from "../../features/calls.js";
import { Computer } from "../computer.js";
import type { PoolOptions } from "./options.js";

const NOTHING: { node: NodeCode; python: PythonCode } = {
  node: {
    units: [{ source: "()=>0", form: "expression", variables: [], assigned: [], supplied: {}, requests: {} }],
    bundles: {},
  },
  python: { filename: "<warm-up>", base64: btoa("def nothing(): pass"), siblings: {} },
};

/** Starts workers with a real call each, which also loads all that a call passes through. */
export async function warmUp(computer: Computer, wanted: PoolOptions["warm"]): Promise<void> {
  const client = Computer.clientOf(computer);
  const call = (env: string, language: Language): Promise<unknown> => {
    const code = { hash: `warm-up-${language}`, bytes: Buffer.from(JSON.stringify(NOTHING[language])) };
    return client.withConnection((connection) =>
      sendCall(connection, { env, language, code, args: encodeValue([], "args"), callbacks: [], options: {} }),
    );
  };
  if (wanted) {
    await Promise.all(wanted.map(({ env, language }) => call(env, language)));
    return;
  }
  const envs = await client.withConnection(({ peer }) => peer.request("listEnvs", null));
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
